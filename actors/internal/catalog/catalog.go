// Package catalog is the actor that knows what the names of one database mean,
// and so what a statement may read, write and do to its session.
//
// Verdicts are kept by shape and read without a lock. Behind them are facts,
// kept by name, so a new shape of known names costs no round trip. Facts come
// over one connection outside the pools, which closes when idle. They are
// dropped on DDL, and checked again from time to time while they are in use.
package catalog

import (
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog/facts"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/table"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const (
	maxVerdicts = 16384
	maxFacts    = 200_000
	maxWaiting  = 16384
	maxBatch    = 500 // keys in one query

	answerWithin   = 2 * time.Second
	closeAfter     = 2 * time.Second // DROP DATABASE waits five for other backends to leave
	retryAfter     = 500 * time.Millisecond
	fetchTimeout   = 30 * time.Second
	defaultRecheck = 5 * time.Second
)

// Options configure a Catalog.
type Options struct {
	Database string
	Upstream *upstream.Upstream
	Config   *config.Project
	Log      zerolog.Logger
	// OnChange, if set, is called when the catalog turns out to have changed
	// without a Forget. It must not block.
	OnChange func()
	// Recheck is the age from which facts in use are fetched again. 0 means the default.
	Recheck time.Duration
}

// Catalog is the handle of the actor. Its methods are safe from any goroutine.
type Catalog struct {
	ref     mailbox.Ref
	current atomic.Pointer[era]
	due     atomic.Bool              // the next use starts a recheck
	home    atomic.Pointer[reliance] // nil unless verdicts come from a home node
}

// era is what has been learned since the last Forget.
type era struct {
	epoch    uint64
	verdicts *table.Table[uint64, Verdict]
	facts    facts.Store // the actor's
}

func newEra(epoch uint64) *era {
	return &era{epoch: epoch, verdicts: table.New[uint64, Verdict](maxVerdicts)}
}

// Spawn starts the actor. It connects to nothing until it is asked.
func Spawn(ctx actor.SpawnerContext, o Options) *Catalog {
	c := new(Catalog)
	c.current.Store(newEra(1))
	pid := ctx.Spawn(mailbox.Slow(func() actor.Actor { return newResolver(c, o) }, o.Log))
	c.ref = mailbox.To(ctx.ActorSystem(), pid)
	return c
}

// Lookup returns the verdict on a shape, or nil if Resolve is needed. It neither
// locks nor allocates. It can still return nil after a Resolve: a verdict that
// rests on doubt, or on a name that does not exist yet, is not kept.
func (c *Catalog) Lookup(shape uint64) *Verdict {
	if c.due.Load() && c.due.CompareAndSwap(true, false) {
		c.ref.Send(recheck{})
	}
	return c.current.Load().verdicts.Get(shape)
}

// Resolve sends replyTo exactly one *Resolved, within about two seconds. It
// keeps nothing of s.
func (c *Catalog) Resolve(s *sqlscan.Scan, a *account.Account, replyTo mailbox.Ref) {
	shape := s.Shape
	r := newRequest(s, a, func(v *Verdict) { replyTo.Send(&Resolved{Shape: shape, Verdict: v}) })
	if home := c.home.Load(); home != nil {
		go c.ask(home, questionOf(s), r)
	} else {
		c.ref.Send(r)
	}
}

// Forget drops all that is known. It is in force when it returns, also for
// look-ups that are under way.
func (c *Catalog) Forget() {
	for {
		old := c.current.Load()
		if c.current.CompareAndSwap(old, newEra(old.epoch+1)) {
			return
		}
	}
}

// Epoch changes whenever verdicts given earlier may have become wrong. It is never 0.
func (c *Catalog) Epoch() uint64 { return c.current.Load().epoch }

// Reconfigure applies new settings from the next connection on.
func (c *Catalog) Reconfigure(p *config.Project) { c.ref.Send(reconfigure{p}) }

// Disconnect closes the connection, and keeps what is known.
func (c *Catalog) Disconnect() { c.ref.Send(disconnect{}) }

// Stop ends the actor. Those who wait are answered with Doubt.
func (c *Catalog) Stop() { c.ref.Stop() }
