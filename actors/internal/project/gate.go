package project

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// The positions of a gate.
const (
	gateOpen uint32 = iota
	// gateClosing holds new dials back while the actor asks the upstream whether it is idle.
	// Without it one could slip in between the answer and the stop.
	gateClosing
	gateShut
)

// gate is the compute machine as goroutines see it. It implements upstream.Gate, and is always
// open in a project without [wake].
type gate struct {
	project  *Project
	position atomic.Uint32
}

// Asleep reports whether the database is not known to run.
func (g *gate) Asleep() bool { return g.position.Load() == gateShut }

// Await blocks until the database runs, and wakes it if need be.
func (g *gate) Await(ctx context.Context) error {
	if g.position.Load() == gateOpen {
		return nil
	}
	return g.wait(ctx, func(w waiter) any { return needed{waiter: w} })
}

// Lost is Await for a database that was believed to run, but does not answer.
func (g *gate) Lost(ctx context.Context) error {
	return g.wait(ctx, func(w waiter) any { return needed{waiter: w, lost: true} })
}

// wait joins one of the machine's lists, and leaves it again if ctx ends first.
func (g *gate) wait(ctx context.Context, join func(waiter) any) error {
	var self waiter
	outcome, err := ask(ctx, g.project, func(reply waiter) any {
		self = reply
		return join(reply)
	})
	if err != nil {
		g.project.ref.Send(gaveUp{self})
	}
	return errors.Join(outcome, err)
}

// awaitFor is Await on behalf of a client that is logging in, and may leave meanwhile.
func (g *gate) awaitFor(ctx context.Context, c *login.Client) error {
	if g.position.Load() == gateOpen {
		return nil
	}
	if c == nil { // it is at an edge
		return g.Await(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watch := &hangUpWatch{c.Conn, cancel}
	c.Conn.Attach(watch)
	defer c.Conn.Detach()
	watch.Ready()
	return g.Await(ctx)
}

type hangUpWatch struct {
	conn   *socket.Conn
	cancel context.CancelCauseFunc
}

func (w *hangUpWatch) Ready() {
	if w.conn.Hungup() {
		w.cancel(login.ErrClientGone)
	}
}
