package project

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
)

// Pause makes new queries and logins that need a server wait, and returns once every server has
// come free and been closed. If ctx ends first the pause stays in force. It outlasts parking.
func (p *Project) Pause(ctx context.Context) error {
	s, err := ask(ctx, p, func(reply chan<- *services) any { return setPaused{true, reply} })
	if err != nil || s == nil {
		return err
	}
	return s.pause(ctx)
}

func (s *services) pause(ctx context.Context) error {
	var hosts errgroup.Group
	hosts.Go(func() error { return s.shared.Primary.Pause(ctx) })
	hosts.Go(func() error { return s.shared.Replicas.Load().Pause(ctx) })
	return hosts.Wait()
}

// Resume undoes Pause.
func (p *Project) Resume(ctx context.Context) error {
	_, err := ask(ctx, p, func(reply chan<- *services) any { return setPaused{false, reply} })
	return err
}

// Reconnect replaces every server as it comes free, and has passwords proved anew.
func (p *Project) Reconnect(ctx context.Context) error {
	return p.order(ctx, func(reply chan<- error) any { return reconnect{reply} })
}

// Park parks the project now. It is a conflict while there are clients.
func (p *Project) Park(ctx context.Context) error {
	return p.order(ctx, func(reply chan<- error) any { return park{reply} })
}

// Wake returns once the database accepts logins.
func (p *Project) Wake(ctx context.Context) error {
	return p.gate.wait(ctx, func(w waiter) any { return wakeAsked{w} })
}

// Sleep stops the database now. It is a conflict while that is pinned or in use.
func (p *Project) Sleep(ctx context.Context) error {
	v, err := p.look(ctx, false)
	if err != nil {
		return err
	}
	if warden, err := viaWarden(ctx, v.place, relay.Sleep); warden != "" {
		return err
	}
	return conflictOr(p.gate.wait(ctx, func(w waiter) any { return sleepAsked{w} }))
}

// Pin keeps the database from being stopped. It does not wake it.
func (p *Project) Pin(ctx context.Context) error {
	return p.order(ctx, func(reply chan<- error) any { return setPinned{true, reply} })
}

// Unpin undoes Pin, and the setting pinned.
func (p *Project) Unpin(ctx context.Context) error {
	return p.order(ctx, func(reply chan<- error) any { return setPinned{false, reply} })
}

// Purge ends the cached results that read table, or all of them if it is empty, on every node
// that can be reached.
func (p *Project) Purge(ctx context.Context, table string) error {
	return p.purge(ctx, table, nil, true)
}

func (p *Project) purgeForPeer(ctx context.Context, from *peer.Link, r relay.Purging) (relay.None, error) {
	return relay.None{}, p.purge(ctx, r.Table, from, r.Forward)
}

// purge passes the purge on if forward is set. from is the peer that has it already, or nil.
func (p *Project) purge(ctx context.Context, table string, from *peer.Link, forward bool) error {
	v, err := p.look(ctx, false)
	if err != nil {
		return err
	}
	if v.services != nil {
		v.services.shared.Replicas.Load().Wrote(nil, true) // or a replica could refill what was purged
	}
	cache.Purge(ctx, p.store, p.id, table)
	switch home := v.place.Home(); {
	case !forward:
	case home != nil && from == nil:
		askAll(ctx, []*peer.Link{home}, p.id, relay.Purge, relay.Purging{Table: table, Forward: true})
	default:
		others := slices.DeleteFunc(v.place.Peers(), func(l *peer.Link) bool { return l == from })
		askAll(ctx, others, p.id, relay.Purge, relay.Purging{Table: table})
	}
	return nil
}

// Reconfigure applies new settings, and drops no client.
func (p *Project) Reconfigure(ctx context.Context, c *config.Project) error {
	return p.order(ctx, func(reply chan<- error) any { return reconfigure{c, reply} })
}

// Drain refuses new clients, ends each session once it is outside a transaction, and returns
// when none is left.
func (p *Project) Drain(ctx context.Context) error {
	return p.order(ctx, func(reply chan<- error) any { return drain{reply} })
}

// partingTime is how long Stop lets the pools cancel queries and say goodbye to their servers.
const partingTime = 2 * time.Second

// Stop ends every connection and the actor. It leaves the database as it is.
func (p *Project) Stop(ctx context.Context) error {
	if s, _ := ask(ctx, p, func(reply chan<- *services) any { return evict{reply} }); s != nil {
		parting, cancel := context.WithTimeout(ctx, partingTime)
		defer cancel()
		_ = s.pause(parting) // what is left is closed without a word
	}
	p.ref.Send(stop{})
	select {
	case <-p.done:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
