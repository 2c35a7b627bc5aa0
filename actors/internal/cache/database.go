// Package cache decides what one database of a project caches, and keeps its
// entries true.
//
// Hits and invalidations go straight to the store and send no message. Misses go
// to an actor, which makes one query answer all that ask the same, and which
// first makes sure that writes from outside will be heard: by NOTIFY, and by
// logical replication where that is set.
package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/cachestore"
)

// Options are what a Database is made from.
type Options struct {
	Store    *cachestore.Store
	Config   *config.Project
	Database string // its name upstream
	Upstream *upstream.Upstream
	Notify   *notify.Hub
	Counters *Counters
	Log      zerolog.Logger

	// Standing, if set, is the argument of a first Rely.
	Standing *Standing

	// These must not block, and may be nil.

	// Asleep reports whether the database was put to sleep.
	Asleep func() bool
	// OnInvalidate is called before an invalidation from outside takes effect.
	OnInvalidate func(tables []uint64, all bool)
	// OnCatalogChange is called when the stream shows what may be DDL.
	OnCatalogChange func()
	// OnPending is called for a miss that waits because the Standing is pending.
	OnPending func(a *account.Account)

	patience time.Duration // firstPatience, unless a test is in a hurry
}

func (o *Options) setDefaults() {
	if o.Counters == nil {
		o.Counters = new(Counters)
	}
	if o.Asleep == nil {
		o.Asleep = func() bool { return false }
	}
	if o.OnInvalidate == nil {
		o.OnInvalidate = func([]uint64, bool) {}
	}
	if o.OnCatalogChange == nil {
		o.OnCatalogChange = func() {}
	}
	if o.OnPending == nil {
		o.OnPending = func(*account.Account) {}
	}
	if o.patience == 0 {
		o.patience = firstPatience
	}
}

// Database is the cache of one database. Its methods never block, and are safe
// from any goroutine.
type Database struct {
	options  Options
	ref      mailbox.Ref
	settings atomic.Pointer[settings]

	bypass  atomic.Pointer[string] // the keeper's reason, or nil
	stopped atomic.Bool
}

// Spawn starts a database's cache, with nothing in L1.
func Spawn(ctx actor.SpawnerContext, o Options) *Database {
	o.setDefaults()
	d := &Database{options: o}
	d.settings.Store(d.newSettings(o.Config, nil))
	pid := ctx.Spawn(mailbox.Inline(func() actor.Actor { return &keeper{db: d} }, o.Log))
	d.ref = mailbox.To(ctx.ActorSystem(), pid)
	return d
}

// Policy returns the rule for a shape, or else the project's default.
func (d *Database) Policy(shape uint64) Policy {
	s := d.settings.Load()
	if rule, ok := s.rules[shape]; ok {
		return rule
	}
	return s.fallback
}

// Bypass returns why nothing may be served from the cache now, or "".
func (d *Database) Bypass() string {
	switch reason := d.bypass.Load(); {
	case reason != nil:
		return *reason
	case d.options.Store.Suspended() && d.settings.Load().source != "":
		return bypassHandover
	default:
		return ""
	}
}

// MaxResult returns the size of the largest result that is kept.
func (d *Database) MaxResult() int { return d.options.Store.MaxResult() }

// Key derives the key of a user's query in this project and database.
func (d *Database) Key(user string, parts ...[]byte) cachestore.Key {
	return d.space().Key(user, parts...)
}

// Get looks in L1, and appends the result to buf. After a miss, call Join.
func (d *Database) Get(buf []byte, k cachestore.Key, p Policy) Hit {
	if d.Bypass() != "" {
		return Hit{Result: buf}
	}
	hit := d.space().Get(buf, k, p.freshness())
	hit.Refresh = hit.Refresh && !d.options.Asleep()
	d.options.Counters.served(hit.State)
	return hit
}

// Join asks for the result that Get missed. ReplyTo gets exactly one *Answer,
// perhaps before Join returns.
func (d *Database) Join(m Miss) {
	if d.stopped.Load() {
		m.ReplyTo.Send(&Answer{})
		return
	}
	d.ref.Send(&m)
}

// Leave withdraws a client that was cancelled or has gone. If it is waiting, it
// gets its Answer at once, empty. Others take over the Fills that it was given.
func (d *Database) Leave(who mailbox.Ref) { d.ref.Send(left{who}) }

// Invalidate ends the entries that read one of the tables, or all entries. That
// holds on this node when it returns. Under invalidate = "ttl" it does nothing.
func (d *Database) Invalidate(tables []uint64, all bool) {
	if s := d.settings.Load(); s.source != "" && (all || len(tables) > 0) {
		s.space.Invalidate(tables, all)
		d.options.Counters.invalidations.Add(1)
	}
}

// Evict is Invalidate for a write by a node that shares L2, and so has told it.
func (d *Database) Evict(tables []uint64, all bool) {
	if s := d.settings.Load(); s.source != "" && (all || len(tables) > 0) {
		s.space.Evict(tables, all)
		d.options.Counters.invalidations.Add(1)
	}
}

func (d *Database) bypassFor(reason string) {
	if reason == "" {
		d.bypass.Store(nil)
	} else {
		d.bypass.Store(&reason)
	}
}

// heard invalidates for a write that did not pass through this project.
func (d *Database) heard(tables []uint64, all bool) {
	d.options.OnInvalidate(tables, all)
	d.Invalidate(tables, all)
}

// Reconfigure applies new settings before it returns. A change of upstream or
// of the invalidation mode ends every entry. Calls must not overlap.
func (d *Database) Reconfigure(c *config.Project) {
	old := d.settings.Load()
	next := d.newSettings(c, old)
	if next.space != old.space {
		// L2 may hold entries from the last time that these settings were in force.
		next.space.Invalidate(nil, true)
	}
	d.settings.Store(next)
	if next.space != old.space {
		old.space.Close()
	}
	d.ref.Send(reconfigured{})
}

// Disconnect closes the cache's own connections, for a database that is going to
// sleep. Its entries stay.
func (d *Database) Disconnect() { d.ref.Send(disconnect{}) }

// Woke opens them again.
func (d *Database) Woke() { d.ref.Send(woke{}) }

// Stop evicts the entries from L1, answers whoever waits, and ends the actor.
func (d *Database) Stop() {
	d.stopped.Store(true)
	d.space().Close()
	d.ref.Send(stop{})
}

func (d *Database) space() *cachestore.Space { return d.settings.Load().space }

// Purge ends a project's entries in all its databases, on every node that shares
// L2, whether it is parked or not. A table limits that to the entries that read it.
func Purge(ctx context.Context, store *cachestore.Store, project, table string) {
	store.Purge(ctx, project, tablesNamed(table)...)
}
