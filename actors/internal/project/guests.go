package project

import (
	"context"
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
	"github.com/pgbeamd/pgbeamd/wire"
)

// guest is an edge's use of a database's cache and catalog. It is no client, but keeps
// the project from parking. It implements feed.Host.
type guest struct {
	*database
	edge *peer.Link
}

// host returns a guest that must leave.
func (p *Project) host(edge *peer.Link, name string) (guest, error) {
	a, err := ask(context.Background(), p, func(reply chan<- admission) any { return guestArrived{name, reply} })
	return guest{a.database, edge}, errors.Join(err, a.err)
}

func (g guest) leave() { g.services.project.ref.Send(guestLeft{cutOff: g.edge.Ended()}) }

func (k *keeper) admitGuest(ctx actor.Context, name string) admission {
	switch {
	case k.draining:
		return admission{err: wire.AdminShutdown()}
	case k.place().IsEdge():
		return admission{err: errNotHome}
	}
	k.arrive(ctx)
	if r := &k.services.roster; r.databases[name] == nil && r.full(name) != nil {
		k.live(k.parking.Left())
		return admission{err: r.full(name)}
	}
	return admission{database: k.database(ctx, name)}
}

func (k *keeper) dismissGuest(m guestLeft) {
	if m.cutOff {
		k.sleeper.used(time.Now()) // its clients are about to go direct
	}
	k.live(k.parking.Left())
}

// ReviewStanding has the edges told that the store is suspended, or no longer so.
func (p *Project) ReviewStanding() { p.ref.Send(reviewStanding{}) }

func (k *keeper) reviewStanding() {
	if k.services != nil {
		for _, d := range k.services.roster.databases {
			d.Cache.Report()
		}
	}
}

// publish serves a subscription. A sibling's does not resume the project.
func (p *Project) publish(s feed.Subscriber, edge bool) {
	life := context.Background()
	if edge {
		g, err := p.host(s.Link, s.Database)
		if err != nil {
			return
		}
		defer g.leave()
		life, s.Host = g.life, g
	}
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	go func() {
		select {
		case <-p.done:
			cancel()
		case <-ctx.Done():
		}
	}()
	p.board.Serve(ctx, s, p.hasL2())
}

func (p *Project) hasL2() bool { return p.store.Status().L2 != "off" }

func (p *Project) judge(ctx context.Context, edge *peer.Link, q relay.Question) (catalog.Answer, error) {
	g, err := p.host(edge, q.Account.Database)
	if err != nil {
		return catalog.Answer{}, err
	}
	defer g.leave()
	a, err := g.services.enroll(ctx, q.Account.Credential, g.name)
	if err != nil {
		return catalog.Answer{}, err
	}
	return g.Catalog.Judge(q.Text, a), nil
}

func (g guest) Changed(c feed.Change) {
	g.apply(c, g.Cache.Invalidate)
	g.services.project.board.Committed(g.name, c, g.edge)
}

func (g guest) Vouch(ctx context.Context, who relay.Account, report func(cache.Standing)) (release func(), _ error) {
	a, err := g.services.enroll(ctx, who.Credential, g.name)
	if err != nil {
		return nil, err
	}
	return g.Cache.Vouch(a, report), nil
}

func (g guest) Recheck() { g.Catalog.Used() }
