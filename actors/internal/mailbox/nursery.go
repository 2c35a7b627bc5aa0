package mailbox

import (
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"
)

// Nursery spawns Inline actors that share their Props, of which each would
// otherwise keep a copy for life. It is safe from any goroutine, and the zero value is ready.
type Nursery struct{ spare atomic.Pointer[cradle] }

// cradle hands an actor to protoactor, which asks for it once, during Spawn.
type cradle struct {
	props *actor.Props
	next  actor.Actor
}

// Spawn starts a. Every call must give the same log.
func (n *Nursery) Spawn(ctx actor.SpawnerContext, a actor.Actor, log *zerolog.Logger) Ref {
	c := n.spare.Swap(nil)
	if c == nil {
		c = new(cradle)
		c.props = Inline(func() actor.Actor { return c.next }, *log)
	}
	c.next = a
	pid := ctx.Spawn(c.props)
	c.next = nil
	n.spare.Store(c)
	return To(ctx.ActorSystem(), pid)
}
