package project

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/compute"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/wake"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
)

// Among the nodes that share a database, one is its warden: the others ask it for a wake,
// and never stop the database. It stops it only after it has shut its own gate and every
// peer has yielded, so a peer's next wake waits behind the stop like a client of its own.

// wardenTries is how many wardens may go away under one request.
const wardenTries = 3

// viaWarden has the warden carry out a wake or a stop. It returns that node's name, or ""
// if it is up to this one.
func viaWarden(ctx context.Context, place relay.Place, what relay.Procedure[relay.None, relay.Outcome]) (string, error) {
	for range wardenTries {
		warden := place.Warden()
		if warden == nil {
			break
		}
		o, err := what.Call(ctx, warden, place.Config.ID, relay.None{})
		switch {
		case o.NoWake:
			return "", nil
		case err != nil && place.Warden() != warden:
			continue
		case o.Conflict:
			err = remoteConflict(o.Failure)
		case o.Failure != "":
			err = errors.New(o.Failure)
		}
		return warden.Name(), err
	}
	return "", nil
}

// remoteConflict is the text of a peer's api.ErrConflict.
type remoteConflict string

func (c remoteConflict) Error() string { return string(c) }
func (remoteConflict) Unwrap() error   { return api.ErrConflict }

func (p *Project) wakeForPeer(ctx context.Context, from *peer.Link, _ relay.None) (relay.Outcome, error) {
	return p.actAsWarden(ctx, from, p.Wake)
}

func (p *Project) sleepForPeer(ctx context.Context, from *peer.Link, _ relay.None) (relay.Outcome, error) {
	return p.actAsWarden(ctx, from, p.Sleep)
}

func (p *Project) actAsWarden(ctx context.Context, from *peer.Link, do func(context.Context) error) (relay.Outcome, error) {
	v, err := p.look(ctx, false)
	if err != nil {
		return relay.Outcome{}, err
	}
	if v.place.Config.Wake == nil || v.place.IsEdge() && from.Region() != p.mesh.Region() {
		return relay.Outcome{NoWake: true}, nil
	}
	if err := do(ctx); err != nil {
		return relay.Outcome{Conflict: errors.Is(err, api.ErrConflict), Failure: err.Error()}, nil
	}
	return relay.Outcome{}, nil
}

// start is the Start order.
func start(place relay.Place, job wake.Job) (m started) {
	if m.by, m.err = viaWarden(context.Background(), place, relay.Wake); m.by == "" {
		m.called, m.err = job.Start(context.Background())
	}
	return m
}

// stopOnceYielded is the Stop order. A peer that does not answer has not yielded.
func stopOnceYielded(place relay.Place, job wake.Job, idleFor time.Duration) error {
	peers := place.Peers()
	if i := slices.Index(askAll(context.Background(), peers, place.Config.ID, relay.Yield, idleFor), false); i >= 0 {
		return fmt.Errorf("on node %s: %w", peers[i].Name(), compute.ErrInUse)
	}
	return job.Stop(context.Background())
}

func (k *keeper) isWarden() bool { return !k.place().IsEdge() && k.place().Warden() == nil }

// sweep first asks the peers when they last used the database. Finding that out by way of
// a stop would close this node's servers at every sweep.
func (k *keeper) sweep(generation uint64) {
	p, s, peers := k.Project, k.sleeper, k.place().Peers()
	if len(peers) == 0 || s.state != compute.Running || !k.isWarden() {
		k.perform(s.machine.Swept(generation, time.Now()))
		return
	}
	go func() {
		idle := slices.Min(askAll(context.Background(), peers, p.id, relay.Idle, relay.None{}))
		p.ref.Send(outcome{s, polled{generation, time.Now().Add(-idle)}})
	}()
}

func (k *keeper) announceRunning() {
	if peers := k.place().Peers(); len(peers) > 0 {
		go askAll(context.Background(), peers, k.id, relay.Running, relay.None{})
	}
}

func (p *Project) tellIdle(ctx context.Context, _ *peer.Link, _ relay.None) (time.Duration, error) {
	return ask(ctx, p, func(reply chan<- time.Duration) any { return idleAsked{reply} })
}

func (p *Project) yield(ctx context.Context, _ *peer.Link, idleFor time.Duration) (bool, error) {
	return ask(ctx, p, func(reply chan<- bool) any { return yieldAsked{idleFor, reply} })
}

func (p *Project) hearRunning(context.Context, *peer.Link, relay.None) (relay.None, error) {
	p.ref.Send(toldRunning{})
	return relay.None{}, nil
}

// idle returns how long ago this node last needed the database, or 0 if it does now.
func (k *keeper) idle() time.Duration {
	var last time.Time
	if s := k.sleeper; s != nil {
		if s.pinned || s.state == compute.Waking || s.state == compute.Stopping {
			return 0
		}
		last = s.lastUsed
	}
	if k.services == nil {
		return time.Since(last)
	}
	ctx, cancel := briefly()
	defer cancel()
	primary, err := k.services.shared.Primary.Status(ctx)
	busy := slices.ContainsFunc(primary.Pools, func(p api.Pool) bool { return p.Active+p.Waiting > 0 })
	if err != nil || busy || k.services.listening() {
		return 0
	}
	return max(min(time.Since(last), time.Since(primary.LastUsed)), 1)
}

// standAside is this node's part in its warden's stop. It reports whether that may go on.
func (k *keeper) standAside(idleFor time.Duration) bool {
	s := k.sleeper
	switch idle := k.idle(); {
	case idle == 0 || idle < idleFor:
		return false
	case s == nil || s.state == compute.Sleeping:
		return true
	case !k.quiesce(idleFor):
		k.moveGate()
		return false
	}
	k.believe(false)
	return true
}

func (k *keeper) hearOfWake() {
	if s := k.sleeper; s != nil && (s.state == compute.Sleeping || s.state == compute.Unknown) {
		k.believe(true)
	}
}

// believe takes a peer's word on whether the database runs.
func (k *keeper) believe(running bool) {
	s := k.sleeper
	s.told = true
	k.learn(discovered{s.machine.Generation(), running})
	s.told = false
}
