// Package upstream is the actor that owns every connection to one primary or
// replica: its pools, its breaker and its health checks.
//
// The actor is inline, so a loan is made on the stack of the session that asks
// for it. Its handlers never block. Dials, resets and checks run in goroutines
// and report by message.
package upstream

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

var (
	// ErrBusy answers a NoQueue ticket that would have to wait for another client.
	ErrBusy = pool.ErrBusy
	// ErrWithdrawn answers a ticket that Withdraw found waiting.
	ErrWithdrawn = errors.New("the request for a server was withdrawn")
	// ErrAsleep answers background work while the database sleeps.
	ErrAsleep = errors.New("the database is asleep")
)

// Gate stands before a database that can sleep. It is used only while the
// project has [wake].
type Gate interface {
	// Await blocks until the database runs, and wakes it if need be.
	Await(ctx context.Context) error
	// Lost is Await for a database that was believed to run, but does not answer.
	Lost(ctx context.Context) error
	// Asleep must not block.
	Asleep() bool
}

// Observer hears how a host fares. Its methods run inside the actor, and must
// not block.
type Observer interface {
	// Passed reports a good check.
	Passed()
	// Failed reports a failed check or connection.
	Failed(cause error)
	// Dropped reports that the host closed an idle server, as it does when it restarts.
	Dropped()
}

// Options configure an Upstream.
type Options struct {
	Target   *login.Target // nil means Config.Upstream
	Config   *config.Project
	Replica  bool
	Gate     Gate     // may be nil
	Observer Observer // may be nil
	Events   *events.Log
	Log      zerolog.Logger
}

// Upstream is the handle of the actor. Its methods are safe from any goroutine.
type Upstream struct {
	ref  mailbox.Ref
	born time.Time
	life context.Context // ends with the actor

	stopping   atomic.Bool
	refusing   atomic.Bool
	generation atomic.Uint64
	atGate     atomic.Int32 // dials that wait for the database to wake
}

// Spawn starts the actor. It connects to nothing until it is asked to, or its
// first check is due.
func Spawn(ctx actor.SpawnerContext, o Options) *Upstream {
	life, end := context.WithCancel(context.Background())
	u := &Upstream{born: time.Now(), life: life}
	ctx.Spawn(mailbox.Inline(func() actor.Actor { return newHost(u, o, end) }, o.Log))
	return u
}

// PID returns protoactor's name for the actor.
func (u *Upstream) PID() *actor.PID { return u.ref.PID() }

// Admit returns the error for a new client while the breaker is not closed.
func (u *Upstream) Admit() error {
	if u.refusing.Load() {
		return wire.BreakerOpen()
	}
	return nil
}

// Generation changes whenever connections made earlier should be replaced: the
// host moved, changed role or died, or was paused, put to sleep or told to
// reconnect. Read it before Connect.
func (u *Upstream) Generation() uint64 { return u.generation.Load() }

// TrySleep closes every server and stops the checks, if no client holds or
// awaits a server and none has used one for idleFor. It reports whether it did.
func (u *Upstream) TrySleep(ctx context.Context, idleFor time.Duration) bool {
	slept, err := mailbox.Ask(ctx, u.ref, func(reply chan<- bool) any { return trySleep{idleFor, reply} })
	if err != nil {
		u.Woke() // it may yet say yes, to nobody
	}
	return slept
}

// Woke says that the database runs again.
func (u *Upstream) Woke() { u.ref.Send(woke{}) }

// Pause makes new requests wait, and returns once every server has been given
// back and closed. If ctx ends first the pause stays in force.
func (u *Upstream) Pause(ctx context.Context) error {
	err, unanswered := mailbox.Ask(ctx, u.ref, func(reply chan<- error) any { return pause{ctx, reply} })
	return errors.Join(err, unanswered)
}

// Resume undoes Pause.
func (u *Upstream) Resume() { u.ref.Send(resume{}) }

// Reconnect replaces every server as it comes free, and closes the breaker.
func (u *Upstream) Reconnect() { u.ref.Send(reconnect{}) }

// StandBy, when on, closes every server as it comes free, and from then on connects
// only for a client that asks.
func (u *Upstream) StandBy(on bool) { u.ref.Send(standBy{on}) }

// Forget closes an account's servers as they come free, and drops its password.
func (u *Upstream) Forget(a *account.Account) { u.ref.Send(forget{a}) }

// Reconfigure applies new settings. A primary also follows a changed upstream URL.
func (u *Upstream) Reconfigure(c *config.Project) { u.ref.Send(reconfigure{c}) }

// Stop refuses every waiter and closes the idle servers. Borrowers may finish,
// and the actor ends after the last of them.
func (u *Upstream) Stop() {
	u.stopping.Store(true)
	u.ref.Send(stop{})
}

// now is the time as the pools count it.
func (u *Upstream) now() time.Duration { return time.Since(u.born) }

// ServiceCredential returns the credential for the proxy's own queries, if the
// project has one.
func ServiceCredential(c *config.Project) (login.Credential, bool) {
	return login.Credential{User: c.ServiceUser, Password: c.ServicePassword}, c.ServiceUser != ""
}
