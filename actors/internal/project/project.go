// Package project is the actor that owns one project: who may log in, the actors that serve its
// clients, and the two machines that scale it to zero.
//
// It is no part of a query's path. A login (visit.go) asks it for admission, does all that may
// block elsewhere, and hands it the finished connection. Its children are the upstream, the
// replicas, each database's catalog, notify and cache, and the sessions.
//
// With peers, it is either an edge (edge.go, sources.go) or a home node (home.go, guests.go).
package project

import (
	"context"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/wire"
)

// Options configure a Project.
type Options struct {
	Config *config.Project
	Store  *cachestore.Store
	Mesh   *peer.Mesh // nil on a lone node
	Log    zerolog.Logger
}

// Project is the handle of the actor. Its methods are safe from any goroutine, but block, so an
// inline actor must not call them.
type Project struct {
	id      string
	ref     mailbox.Ref
	store   *cachestore.Store
	mesh    *peer.Mesh
	board   *feed.Board // nil on a lone node
	events  *events.Log
	log     zerolog.Logger
	done    chan struct{} // closed when the actor has ended
	gate    gate
	refused atomic.Uint64
}

// Spawn starts a project, parked.
func Spawn(ctx actor.SpawnerContext, o Options) *Project {
	p := &Project{id: o.Config.ID, store: o.Store, mesh: o.Mesh, done: make(chan struct{})}
	if o.Mesh != nil {
		p.board = feed.NewBoard()
	}
	p.log = o.Log.Hook(projectField{p})
	p.events, p.gate.project = events.New(p.log), p
	k := &keeper{Project: p, config: o.Config}
	p.ref = mailbox.To(ctx.ActorSystem(), ctx.Spawn(mailbox.Parent(func() actor.Actor { return k }, p.log)))
	if o.Config.Wake != nil {
		p.ref.Send(began{})
	}
	return p
}

// projectField names the project in each log line. Logger.With would reserve 500 bytes for
// that, a quarter of a parked project.
type projectField struct{ project *Project }

func (f projectField) Run(e *zerolog.Event, _ zerolog.Level, _ string) {
	e.Str("project", f.project.id)
}

// PID returns protoactor's name for the actor.
func (p *Project) PID() *actor.PID { return p.ref.PID() }

// ask is mailbox.Ask without the cost of watching the actor, which each login would pay.
func ask[T any](ctx context.Context, p *Project, build func(reply chan<- T) any) (T, error) {
	reply := make(chan T, 1)
	p.ref.Send(build(reply))
	return await(ctx, p, reply)
}

func await[T any](ctx context.Context, p *Project, reply <-chan T) (none T, _ error) {
	if len(reply) > 0 { // a select would lock channels that all logins share
		return <-reply, nil
	}
	select {
	case answer := <-reply:
		return answer, nil
	case <-ctx.Done():
		return none, context.Cause(ctx)
	case <-p.done:
		return none, wire.AdminShutdown()
	}
}

// order is ask for a message that is answered with an error or nil.
func (p *Project) order(ctx context.Context, build func(reply chan<- error) any) error {
	refusal, err := ask(ctx, p, build)
	if err != nil {
		return err
	}
	return refusal
}
