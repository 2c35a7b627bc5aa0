package mailbox

import (
	"context"
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// ErrStopped is Ask's error when the actor stopped without answering.
var ErrStopped = errors.New("actor has stopped")

// Ref is the address of an actor, for use from any goroutine. Two Refs to one
// actor are equal. The zero Ref behaves as an actor that has stopped.
type Ref struct {
	root *actor.RootContext
	pid  *actor.PID
}

// Self returns the address of the actor that is handling a message.
func Self(ctx actor.Context) Ref { return To(ctx.ActorSystem(), ctx.Self()) }

// To returns the address of the actor for which Spawn returned pid.
func To(system *actor.ActorSystem, pid *actor.PID) Ref { return Ref{system.Root, pid} }

// PID returns protoactor's name for the actor.
func (r Ref) PID() *actor.PID { return r.pid }

// Send delivers message, or drops it if the actor has stopped.
func (r Ref) Send(message any) {
	if r.pid != nil {
		r.root.Send(r.pid, message)
	}
}

// After sends message once d has passed. Stopping the timer can come too late,
// so the message should carry a generation.
func (r Ref) After(d time.Duration, message any) *time.Timer {
	return time.AfterFunc(d, func() { r.Send(message) })
}

// Stop stops the actor and its children. It overtakes queued messages.
func (r Ref) Stop() {
	if r.pid != nil {
		r.root.Stop(r.pid)
	}
}

// Ask sends the message that build returns and waits for one value on reply,
// which has room for it. It fails when ctx ends, or with ErrStopped once the
// actor has handled Stopped without answering. An inline handler must not call
// it.
func Ask[T any](ctx context.Context, to Ref, build func(reply chan<- T) any) (T, error) {
	var none T
	if to.pid == nil {
		return none, ErrStopped
	}
	stopped, unwatch := to.watch()
	defer unwatch()

	reply := make(chan T, 1)
	to.Send(build(reply))

	err := ErrStopped
	select {
	case value := <-reply:
		return value, nil
	case <-stopped:
	case <-ctx.Done():
		err = ctx.Err()
	}
	// An answer may own a resource, so one that has come always wins.
	select {
	case value := <-reply:
		return value, nil
	default:
		return none, err
	}
}

func (r Ref) watch() (stopped <-chan struct{}, unwatch func()) {
	registry := r.root.ActorSystem().ProcessRegistry
	w := make(watcher, 1)
	self, _ := registry.Add(w, registry.NextId())
	process, _ := registry.Get(r.pid) // for a dead actor, one that answers Terminated
	process.SendSystemMessage(r.pid, &actor.Watch{Watcher: self})
	return w, func() {
		process.SendSystemMessage(r.pid, &actor.Unwatch{Watcher: self})
		registry.Remove(self)
	}
}

// watcher is an actor.Process that hears one Terminated.
type watcher chan struct{}

func (w watcher) SendSystemMessage(*actor.PID, any) {
	select {
	case w <- struct{}{}:
	default:
	}
}

func (watcher) SendUserMessage(*actor.PID, any) {}
func (watcher) Stop(*actor.PID)                 {}
