package pool

import (
	"errors"
	"iter"
	"maps"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
)

// ErrBusy answers an impatient waiter.
var ErrBusy = errors.New("every server is in use")

// Limits bound a Set. A duration of zero turns its limit off.
type Limits struct {
	Size, Min    int // servers in each pool
	Total        int // servers in all of them
	QueueTimeout time.Duration
	CheckAfter   time.Duration // a server idle for longer is checked before it is lent
	CloseAfter   time.Duration // a server idle for longer is closed, down to Min
}

// Driver performs a Set's effects. It must not call the Set from inside one.
type Driver interface {
	// Dial leads to Dialed, DialFailed or DialRefused.
	Dial(s *Slot, urgent bool)
	// Check leads to Tended, or to Discard.
	Check(s *Slot)
	// Close leads to Closed.
	Close(s *Slot)
	// Watch says that a server has nobody to go to and stays idle.
	Watch(s *Slot)
	// Sound reports whether an idle server's connection still looks usable.
	Sound(s *Slot) bool
	Grant(w *Waiter, s *Slot)
	Refuse(w *Waiter, err error)
}

// Set is the pools of one host.
type Set struct {
	driver  Driver
	limits  Limits
	pools   map[*account.Account]*Pool
	waiting []*Pool // those whose queue is not empty
	count   [Gone]int
	total   int
	serial  uint64

	// now is the latest time that an event brought. Take and Release bring none,
	// which spares a loan the clock.
	now          time.Duration
	excusedUntil time.Duration

	paused   bool
	dormant  bool        // no pool is kept at its minimum size
	barred   error       // while set, the answer to whoever would need a dial
	starving atomic.Bool // a pool lacks servers only because of Limits.Total
}

// New returns a Set with no pools.
func New(driver Driver, limits Limits) *Set {
	return &Set{driver: driver, limits: limits, pools: map[*account.Account]*Pool{}}
}

// Pools yields the pools in no particular order.
func (s *Set) Pools() iter.Seq[*Pool] { return maps.Values(s.pools) }

// Slots returns the servers of every pool. The slice is the caller's.
func (s *Set) Slots() []*Slot {
	all := make([]*Slot, 0, s.total)
	for _, p := range s.pools {
		all = append(all, p.slots...)
	}
	return all
}

// Count returns how many servers, over all pools, are in a state.
func (s *Set) Count(state State) int { return s.count[state] }

// Paused reports whether the Set is paused.
func (s *Set) Paused() bool { return s.paused }

// NeedsTicks reports whether the passing of time could change anything.
func (s *Set) NeedsTicks() bool {
	return s.total > 0 || len(s.waiting) > 0 || len(s.pools) > 0 && !s.dormant
}

func (s *Set) pool(a *account.Account) *Pool {
	p := s.pools[a]
	if p == nil {
		p = &Pool{set: s, account: a}
		s.pools[a] = p
	}
	return p
}

// SetLimits applies new limits. Servers beyond them close as they come free.
func (s *Set) SetLimits(limits Limits) {
	s.limits = limits
	for _, p := range s.pools {
		for len(p.idle) > 0 && s.oversize(p) {
			s.close(p.idle[0])
		}
	}
	s.settleAll()
}

// Tick tells the time. It closes servers that nobody uses, and refills pools.
func (s *Set) Tick(now time.Duration) {
	s.now = now
	for _, p := range s.pools {
		for len(p.idle) > 0 && p.live() > s.minimum(p) && s.older(p.idle[0], s.limits.CloseAfter) {
			s.close(p.idle[0])
		}
		s.settle(p)
	}
	for _, p := range s.pools {
		s.refill(p)
	}
}

// Retire closes the servers that match: idle ones now, others as they come free.
func (s *Set) Retire(match func(*Slot) bool) {
	for _, slot := range s.Slots() {
		if !match(slot) {
			continue
		}
		if slot.retired.Store(true); slot.state == Idle {
			s.close(slot)
		}
	}
	s.settleAll()
}

// All is the argument to Retire that matches every server.
func All(*Slot) bool { return true }

// Forget retires an account's servers and lets its pool run empty.
func (s *Set) Forget(a *account.Account) {
	if p := s.pools[a]; p != nil {
		p.unwanted = true
		s.Retire(func(slot *Slot) bool { return slot.pool == p })
	}
}

// Doubt has every idle server checked before it is next lent.
func (s *Set) Doubt() {
	for _, p := range s.pools {
		for _, slot := range p.idle {
			slot.doubted = true
		}
	}
}

// Pause retires every server, and keeps waiters waiting until Resume.
func (s *Set) Pause() {
	s.paused = true
	s.Retire(All)
}

// Resume undoes Pause.
func (s *Set) Resume() {
	s.paused = false
	s.settleAll()
}

// SetDormant says whether the database sleeps, when min_pool_size must not
// reach for it.
func (s *Set) SetDormant(dormant bool) { s.dormant = dormant }

// Bar stops all dialling. Every waiter is refused with err, as is any later one
// that finds no idle server. Bar(nil) lifts it.
func (s *Set) Bar(err error) {
	if s.barred = err; err != nil && !s.paused {
		s.RefuseAll(err)
	}
	s.settleAll()
}

// shed closes the server that has been idle longest, and reports whether there was one.
func (s *Set) shed() bool {
	var oldest *Slot
	for _, p := range s.pools {
		if len(p.idle) > 0 && (oldest == nil || p.idle[0].used < oldest.used) {
			oldest = p.idle[0]
		}
	}
	if oldest != nil {
		s.close(oldest)
	}
	return oldest != nil
}
