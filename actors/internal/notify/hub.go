// Package notify is the actor that listens for one database on behalf of all its
// clients, over one connection, and hands each notification to those who want it.
//
// The actor is inline and reads its socket when told that it is ready. It has
// no connection while nobody listens. It never reconnects by itself, because a
// listener would then miss notifications without knowing.
package notify

import (
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

const (
	maxChannelsEach = 10_000
	maxChannels     = 100_000
	maxRequests     = 100_000
	maxMessage      = 1 << 20 // a payload is under 8000 bytes with the usual block size

	defaultKeepalive = 2 * time.Second
	maxSilence       = 8 // keepalives for which a reply may be overdue
	dialTimeout      = 2 * time.Minute
)

// Options configure a Hub.
type Options struct {
	Database string
	Upstream *upstream.Upstream
	Log      zerolog.Logger
	// Keepalive is how often a quiet connection is tested. 0 means the default.
	Keepalive time.Duration
}

// Hub is the handle of the actor. Its methods are safe from any goroutine.
// Channels and payloads are in the database's encoding.
type Hub struct {
	ref     mailbox.Ref
	active  atomic.Bool
	stopped atomic.Bool
}

// Spawn starts the actor.
func Spawn(ctx actor.SpawnerContext, o Options) *Hub {
	h := new(Hub)
	ctx.Spawn(mailbox.Inline(func() actor.Actor { return newRelay(h, o) }, o.Log))
	return h
}

// Listen replaces who's channels, and takes ownership of the slice. Who gets a
// *Synced once they are in force and everything committed before the call was
// handed out according to its old ones. If that has an Err, the old ones stay.
func (h *Hub) Listen(who mailbox.Ref, a *account.Account, channels []string) {
	h.send(&request{who: who, role: client, account: a, channels: channels})
}

// Watch is Listen for the proxy's own use: it neither wakes the database nor
// counts towards Active.
func (h *Hub) Watch(who mailbox.Ref, a *account.Account, channels []string) {
	h.send(&request{who: who, role: watcher, account: a, channels: channels})
}

// Sync sends who a *Synced once everything committed before the call was handed
// out. Calls share round trips.
func (h *Hub) Sync(who mailbox.Ref) { h.send(&request{who: who}) }

func (h *Hub) send(r *request) {
	h.ref.Send(r)
	if h.stopped.Load() { // the message may have been dropped
		r.answer(errStopped)
	}
}

// Leave ends who's listening at once. Its open requests get no answer.
func (h *Hub) Leave(who mailbox.Ref) { h.ref.Send(leave{who}) }

// Active reports whether some client listens, or has asked to.
func (h *Hub) Active() bool { return h.active.Load() }

// Stop ends the actor. Listeners get *Lost.
func (h *Hub) Stop() { h.ref.Send(stop{}) }
