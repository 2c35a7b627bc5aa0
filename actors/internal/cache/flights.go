package cache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/cachestore"
)

// A leader that is stuck looks like one whose query is slow. After firstPatience
// a waiter runs the query too, and the first result serves everyone. Patience
// then doubles, so a slow query is run only a few times.
const (
	firstPatience = 5 * time.Second
	lastPatience  = 40 * time.Second
)

// flight is the misses of one key that one result will answer. A miss joins only
// while the entry is current, so the result is never older than a write that was
// acknowledged before the miss.
type flight struct {
	key   cachestore.Key
	entry *cachestore.Entry
	over  atomic.Bool // a result was accepted, or nobody wants one any more

	waiters  []*Miss
	leaders  []*Fill // none while L2 is being asked
	patience time.Duration
	due      time.Time   // when the newest leader has had its time
	timer    *time.Timer // runs only while someone waits for a leader
}

// flights is the keeper's table of them. Each has a client, which bounds it.
type flights struct {
	db       *Database
	self     mailbox.Ref
	joinable map[cachestore.Key]*flight
	byClient map[mailbox.Ref][]*flight // once for each wait and each lead
}

func newFlights(db *Database, self mailbox.Ref) flights {
	return flights{db: db, self: self, joinable: map[cachestore.Key]*flight{}, byClient: map[mailbox.Ref][]*flight{}}
}

func (t *flights) join(m *Miss) {
	if !m.Refresh {
		// A fill may have landed since the client looked.
		if hit := t.db.Get(nil, m.Key, m.Policy); hit.State != cachestore.Miss {
			m.ReplyTo.Send(&Answer{Hit: hit})
			return
		}
	}
	f := t.joinable[m.Key]
	switch {
	case f == nil || f.over.Load() || !f.entry.Current():
		t.begin(m)
	case m.Refresh && (len(f.leaders) == 0 || time.Now().Before(f.due)):
		t.decline(m)
	default:
		t.enlist(f, m)
		t.watch(f)
	}
}

func (t *flights) begin(m *Miss) {
	f := &flight{key: m.Key, entry: t.db.space().Begin(m.Key, m.Tables), patience: t.db.options.patience}
	t.joinable[m.Key] = f
	t.enlist(f, m)
	if !f.entry.Shared() {
		t.promote(f)
		return
	}
	go func() { t.self.Send(fetched{f, f.entry.Fetch(m.Policy.freshness(), m.Refresh)}) }()
}

func (t *flights) enlist(f *flight, m *Miss) {
	f.waiters = append(f.waiters, m)
	t.byClient[m.ReplyTo] = append(t.byClient[m.ReplyTo], f)
}

// decline tells a client to do without the cache.
func (t *flights) decline(m *Miss) {
	t.db.options.Counters.missed(m)
	m.ReplyTo.Send(&Answer{})
}

func (t *flights) fetched(f *flight, hit Hit) {
	if hit.State == cachestore.Miss {
		t.promote(f)
		return
	}
	counters := t.db.options.Counters
	hit.Refresh = hit.Refresh && !t.db.options.Asleep()
	for _, m := range t.end(f) {
		// Each waiter has its own idea of too old.
		if hit.State = m.Policy.freshness().State(hit.Age); hit.State == cachestore.Miss {
			t.join(m)
			continue
		}
		if !m.Refresh {
			counters.l2Hits.Add(1)
			counters.served(hit.State)
		}
		m.ReplyTo.Send(&Answer{Hit: hit})
		hit.Refresh = false
	}
}

// promote makes the first waiter a leader.
func (t *flights) promote(f *flight) {
	if f.over.Load() {
		return // a result is on its way here, or the flight has ended
	}
	if len(f.waiters) == 0 {
		if len(f.leaders) == 0 {
			t.end(f)
		}
		return
	}
	m := f.waiters[0]
	fill := &Fill{keeper: t.self, flight: f, miss: m}
	f.waiters, f.leaders = f.waiters[1:], append(f.leaders, fill)
	f.due = time.Now().Add(f.patience)
	t.watch(f)
	t.db.options.Counters.missed(m)
	if m.Refresh {
		t.db.options.Counters.refreshes.Add(1)
	}
	m.ReplyTo.Send(&Answer{Fill: fill})
}

func (t *flights) watch(f *flight) {
	if f.timer == nil && len(f.leaders) > 0 && len(f.waiters) > 0 {
		f.timer = t.self.After(time.Until(f.due), overdue{f})
	}
}

func (t *flights) overdue(f *flight) {
	f.timer = nil
	if time.Now().Before(f.due) {
		t.watch(f)
		return
	}
	f.patience = min(2*f.patience, lastPatience)
	t.promote(f)
}

func (t *flights) stored(f *flight, result []byte) {
	for _, m := range t.end(f) {
		if !m.Refresh {
			t.db.options.Counters.misses.Add(1)
			t.db.options.Counters.coalesced.Add(1)
		}
		m.ReplyTo.Send(&Answer{Hit: Hit{State: Fresh, Result: result, Shared: true}})
	}
}

func (t *flights) abandoned(fill *Fill, retry bool) {
	f := fill.flight
	i := slices.Index(f.leaders, fill)
	if i < 0 {
		return
	}
	if !retry {
		t.disband(f)
		return
	}
	f.leaders = slices.Delete(f.leaders, i, i+1)
	t.forget(fill.miss.ReplyTo, f)
	t.promote(f)
}

func (t *flights) leave(who mailbox.Ref) {
	for _, f := range slices.Clone(t.byClient[who]) {
		if i := slices.IndexFunc(f.waiters, func(m *Miss) bool { return m.ReplyTo == who }); i >= 0 {
			m := f.waiters[i]
			f.waiters = slices.Delete(f.waiters, i, i+1)
			t.forget(who, f)
			t.decline(m)
		}
		for _, fill := range f.leaders {
			if fill.miss.ReplyTo == who {
				fill.Abandon(true) // queued behind this message
			}
		}
	}
}

func (t *flights) disband(f *flight) {
	for _, m := range t.end(f) {
		t.decline(m)
	}
}

func (t *flights) disbandAll() {
	for _, joined := range t.byClient {
		for _, f := range slices.Clone(joined) {
			t.disband(f)
		}
	}
}

// end closes a flight, and returns the waiters that are still to be answered.
func (t *flights) end(f *flight) []*Miss {
	f.over.Store(true)
	if t.joinable[f.key] == f {
		delete(t.joinable, f.key)
	}
	if f.timer != nil {
		f.timer.Stop()
	}
	waiters := f.waiters
	for _, m := range waiters {
		t.forget(m.ReplyTo, f)
	}
	for _, fill := range f.leaders {
		t.forget(fill.miss.ReplyTo, f)
	}
	f.waiters, f.leaders = nil, nil
	return waiters
}

func (t *flights) forget(who mailbox.Ref, f *flight) {
	joined := t.byClient[who]
	if len(joined) == 1 {
		delete(t.byClient, who)
		return
	}
	i := slices.Index(joined, f)
	t.byClient[who] = slices.Delete(joined, i, i+1)
}
