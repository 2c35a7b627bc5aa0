// Package replica decides which replicas may serve a read.
//
// Each replica has an actor that owns its ban and measures its lag, and an
// upstream that owns its pools. One more actor, the tracker, samples the
// primary's log position for them all. They publish their findings in atomics,
// so that Pick and Wrote take no lock and wait for nobody.
package replica

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

// warmLimit bounds the wait of a project's first clients for its replicas.
const warmLimit = 500 * time.Millisecond

// Options configure a Rotation.
type Options struct {
	Config  *config.Project
	Primary *upstream.Upstream
	Events  *events.Log
	Log     zerolog.Logger
}

// Rotation is a project's replicas. Its methods are safe from any goroutine, and
// on a nil Rotation, which has none.
type Rotation struct {
	config  atomic.Pointer[config.Project]
	members []*member
	tracker mailbox.Ref
	turn    atomic.Uint64
	ledger  ledger

	witness atomic.Pointer[account.Account] // lends its credential when there is no service user
	eager   atomic.Bool                     // somebody reads their own writes, so sample after each
	asked   atomic.Bool                     // the tracker has been asked for a sample, and has not begun it

	cold       atomic.Int32 // members that have not yet settled
	warm       context.Context
	finishWarm context.CancelFunc
	beginWarm  sync.Once
}

// member is what one replica's actor publishes.
type member struct {
	ref      mailbox.Ref
	upstream *upstream.Upstream
	usable   atomic.Bool
	replayed atomic.Uint64 // the highest ticket that it has
	status   atomic.Pointer[api.Replica]
}

// Spawn starts the actors for o.Config.Replicas. It returns nil if there are none.
func Spawn(ctx actor.SpawnerContext, o Options) *Rotation {
	if len(o.Config.Replicas) == 0 {
		return nil
	}
	if o.Events == nil {
		o.Events = events.New(o.Log)
	}
	r := &Rotation{}
	r.config.Store(o.Config)
	r.eager.Store(o.Config.AutoReadRouting)
	r.warm, r.finishWarm = context.WithCancel(context.Background())
	r.cold.Store(int32(len(o.Config.Replicas))) //nolint:gosec // a list in the settings
	// What was committed before now is one commit, which may have touched anything.
	r.ledger.record(nil, true)

	for range o.Config.Replicas {
		r.members = append(r.members, &member{})
	}
	for i, target := range o.Config.Replicas {
		spawnReplica(ctx, r, r.members[i], target, o)
	}
	ctx.Spawn(mailbox.Inline(func() actor.Actor { return newTracker(r, o) }, o.Log))
	return r
}

// Wrote records a commit on the primary. Call it before the writer hears of it.
func (r *Rotation) Wrote(tables []uint64, all bool) {
	if r == nil || !all && len(tables) == 0 {
		return
	}
	if r.ledger.record(tables, all); r.eager.Load() {
		r.askForSample()
	}
}

// Pick returns the replica whose turn it is, or nil for the primary. With
// current it considers only those that have replayed every Wrote to tables.
func (r *Rotation) Pick(a *account.Account, tables []uint64, current bool) *upstream.Upstream {
	if r == nil {
		return nil
	}
	r.meet(a)
	var needed uint64
	if current {
		if needed = r.ledger.needed(tables); !r.eager.Load() {
			r.eager.Store(true)
			r.askForSample()
		}
	}
	fit := make([]*member, 0, 16) // on the stack
	for _, m := range r.members {
		if m.usable.Load() && m.replayed.Load() >= needed {
			fit = append(fit, m)
		}
	}
	switch len(fit) {
	case 0:
		return nil
	case 1:
		return fit[0].upstream
	default:
		return fit[r.turn.Add(1)%uint64(len(fit))].upstream
	}
}

// Cold reports whether Warm may have to wait.
func (r *Rotation) Cold() bool { return r != nil && r.warm.Err() == nil }

// Warm waits briefly for the first measurements, so that a client's first read
// can go to a replica. Once they are in it returns at once.
func (r *Rotation) Warm(ctx context.Context, a *account.Account) {
	if r == nil {
		return
	}
	r.meet(a)
	r.beginWarm.Do(func() { time.AfterFunc(warmLimit, r.finishWarm) })
	select {
	case <-r.warm.Done():
	case <-ctx.Done():
	}
}

func (r *Rotation) meet(a *account.Account) {
	if a != nil && r.witness.Load() == nil && r.witness.CompareAndSwap(nil, a) {
		r.askForSample()
	}
}

func (r *Rotation) askForSample() {
	if !r.asked.Load() && !r.asked.Swap(true) {
		r.tracker.Send(sampleWanted{})
	}
}

// anyUsable reports whether some replica, other than except, can serve.
func (r *Rotation) anyUsable(except *member) bool {
	return slices.ContainsFunc(r.members, func(m *member) bool { return m != except && m.usable.Load() })
}
