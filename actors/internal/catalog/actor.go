package catalog

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog/facts"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

// maxRestarts is how often a request starts again because of a Forget. After
// that it finishes on the facts it has, so a stream of DDL cannot starve it.
const maxRestarts = 2

// recheckShare keeps rechecks to this fraction of the time, however large the schema.
const recheckShare = 100

// resolver is the actor. It runs one fetch at a time, in a goroutine.
type resolver struct {
	*Catalog
	Options
	self mailbox.Ref
	life context.Context
	end  context.CancelFunc

	waiting    []*request
	asker      *account.Account // the latest, whose credential rechecks use
	connection *connection      // nil while a fetch has it
	loan       *loan            // nil unless a fetch waits for a pooled server
	fetching   bool
	fetches    uint64
	failure    failure
	idle       *time.Timer

	unchecked []facts.Key   // left of the recheck under way
	spent     time.Duration // on fetches since the last recheck began
	ageing    *time.Timer   // nil unless the next recheck is provided for
}

// failure spares a database that refuses us a connection attempt for each query.
type failure struct {
	account *account.Account
	until   time.Time
	logged  bool
}

func newResolver(c *Catalog, o Options) *resolver {
	life, end := context.WithCancel(context.Background())
	return &resolver{Catalog: c, Options: o, life: life, end: end}
}

func (a *resolver) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		a.self = mailbox.Self(ctx)
	case *request:
		a.asker = m.account
		a.enqueue(m)
	case loginRefused:
		a.borrow(m.fetched)
	case *upstream.Ticket:
		a.lent(m)
	case fetched:
		a.fetched(m)
	case recheck:
		a.unchecked, a.spent, a.ageing = a.current.Load().facts.Keys(), 0, nil
		if home := a.home.Load(); home != nil {
			home.Recheck()
		}
	case idled:
		if m.fetches == a.fetches {
			a.hangUp()
		}
	case disconnect:
		a.unchecked = nil
		a.hangUp()
	case reconfigure:
		a.Config = m.config
	case *actor.Stopping:
		a.stop()
	}
	if !a.fetching && a.life.Err() == nil {
		a.fetchNext()
	}
}

func (a *resolver) enqueue(r *request) {
	done, missing := a.advance(r)
	r.era.facts.Retry(missing)
	switch {
	case done:
	case len(a.waiting) == maxWaiting, r.account == a.failure.account && time.Now().Before(a.failure.until):
		answer(r, doubt(r.statement))
	default:
		a.waiting = append(a.waiting, r)
	}
}

// advance answers r if the facts suffice, and otherwise notes which it wants.
func (a *resolver) advance(r *request) (done bool, missing []facts.Key) {
	now := a.current.Load()
	if r.era == nil || r.era != now && r.restarts <= maxRestarts {
		r.era = now
		r.restarts++
	}
	if v := now.verdicts.Get(r.shape); v != nil {
		answer(r, v)
		return true, nil
	}
	o := r.era.facts.Walk(r.statement)
	if r.wanted = o.Wanted; len(o.Wanted) > 0 {
		return r.answered.Load(), nil
	}
	if r.era != a.current.Load() {
		o.Flags |= facts.Unknown | facts.NeedsPrimary
		if o.Flags&facts.Writes != 0 {
			o.Flags |= facts.WritesUnknown
		}
	}
	v := judge(o.Findings)
	if len(o.Missing) == 0 {
		r.era.verdicts.Put(r.shape, v)
	}
	answer(r, v)
	return true, o.Missing
}

func answer(r *request, v *Verdict) {
	r.deadline.Stop()
	r.reply(v)
}

// fetchNext serves the oldest request and those of its era, or else the recheck.
func (a *resolver) fetchNext() {
	switch {
	case len(a.waiting) > 0:
		first, keys := a.waiting[0], map[facts.Key]bool{}
		for _, r := range a.waiting {
			for _, k := range r.wanted {
				if r.era == first.era && len(keys) < maxBatch {
					keys[k] = true
				}
			}
		}
		a.fetch(first.era, first.account, slices.Collect(maps.Keys(keys)))
	case len(a.unchecked) > 0:
		n := min(len(a.unchecked), maxBatch)
		a.fetch(a.current.Load(), a.asker, a.unchecked[:n])
		a.unchecked = a.unchecked[n:]
	case a.ageing == nil && (a.fetches > 0 || a.home.Load() != nil):
		age := max(cmp.Or(a.Recheck, defaultRecheck), a.spent*recheckShare)
		a.ageing = time.AfterFunc(age, func() { a.due.Store(true) })
	}
}

func (a *resolver) fetch(e *era, asker *account.Account, keys []facts.Key) {
	d := dialer{a.life, a.Upstream, a.Config, a.Database, asker}
	c := a.connection
	a.connection, a.fetching, a.failure.account = nil, true, asker
	a.fetches++
	go func() {
		m := d.fetch(c, keys)
		if m.era, m.keys = e, keys; refused(m.err, "28") {
			a.self.Send(loginRefused{m})
		} else {
			a.self.Send(m)
		}
	}()
}

func (a *resolver) fetched(m fetched) {
	a.connection, a.fetching = m.connection, false
	if a.idle != nil {
		a.idle.Stop()
	}
	a.idle = a.self.After(closeAfter, idled{a.fetches})
	if m.err != nil {
		a.failed(m.err)
		return
	}
	a.failure = failure{}
	a.spent += m.took
	a.learn(m.era, m.batch)

	// Missing names are dropped only once all who waited for them have seen them.
	retry := map[*era][]facts.Key{}
	a.waiting = slices.DeleteFunc(a.waiting, func(r *request) bool {
		done, missing := a.advance(r)
		retry[r.era] = append(retry[r.era], missing...)
		return done
	})
	for e, missing := range retry {
		e.facts.Retry(missing)
	}
}

func (a *resolver) learn(e *era, batch facts.Batch) {
	changed := e.facts.Add(batch)
	if e != a.current.Load() || !changed && e.facts.Len() <= maxFacts {
		return
	}
	a.Forget()
	a.unchecked = nil
	if a.OnChange != nil {
		a.Log.Debug().Str("database", a.Database).Msg("the catalog changed")
		a.OnChange()
	}
}

// failed answers those for whom the fetch was made. Another user's login may yet work.
func (a *resolver) failed(err error) {
	a.unchecked = nil
	a.waiting = slices.DeleteFunc(a.waiting, func(r *request) bool {
		if r.account == a.failure.account {
			answer(r, doubt(r.statement))
		}
		return r.answered.Load()
	})
	if errors.Is(err, upstream.ErrAsleep) {
		return
	}
	if a.connection == nil {
		a.failure.until = time.Now().Add(retryAfter)
	}
	if !a.failure.logged {
		a.failure.logged = true
		a.Log.Warn().Err(err).Str("database", a.Database).
			Msg("cannot read the catalog; new queries bypass the cache and the replicas")
	}
}

func (a *resolver) hangUp() {
	if c := a.connection; c != nil {
		a.connection = nil
		c.close()
	}
}

func (a *resolver) stop() {
	a.hangUp()
	a.end()
	if a.loan != nil {
		a.Upstream.Abandon(&a.loan.ticket)
	}
	for _, timer := range []*time.Timer{a.idle, a.ageing} {
		if timer != nil {
			timer.Stop()
		}
	}
	for _, r := range a.waiting {
		answer(r, doubt(r.statement))
	}
}
