// Package pool decides which waiter gets which server, for all the pools of one
// host. It is a pure machine: events are the methods of Set, effects are the
// methods of Driver, and time is whatever its caller says it is.
package pool

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
)

// State is the one place where a server is.
type State uint8

const (
	// Dialing is a place kept for a server that is logging in.
	Dialing State = iota
	// Idle is ready to be lent.
	Idle
	// Lent belongs to a borrower.
	Lent
	// Tending is being reset or checked, and is expected back.
	Tending
	// Closing keeps its place until the backend has gone, so that PostgreSQL
	// never sees more connections than the limits allow.
	Closing
	// Gone is in no pool.
	Gone
)

func (s State) String() string {
	return [...]string{"dialing", "idle", "active", "resetting", "closing", "gone"}[s]
}

// Slot is one server's place in a pool.
type Slot struct {
	// Server is the driver's. It is nil while Dialing and once Gone.
	Server any

	pool     *Pool // never changes, so any goroutine may read it
	state    State
	borrower *Waiter
	used     time.Duration // when it last proved to work
	doubted  bool          // must be checked before it is lent
	urgent   bool          // dialled for a client, not for background work
	retired  atomic.Bool
}

// State returns where the server is.
func (s *Slot) State() State { return s.state }

// Account returns whose pool the slot is in, or nil for a bridge's.
func (s *Slot) Account() *account.Account { return s.pool.account }

// LentTo reports whether the server is on loan to w.
func (s *Slot) LentTo(w *Waiter) bool { return s.borrower == w }

// Used returns when the server was last given back, to the nearest Tick.
func (s *Slot) Used() time.Duration { return s.used }

// Contended reports whether the server is wanted back. It is safe from any
// goroutine.
func (s *Slot) Contended() bool {
	return s.pool.queued.Load() || s.retired.Load() || s.pool.set.starving.Load()
}

// Pool is the servers and waiters of one account. The pool of the nil account
// holds bridges: its slots are lent without a dial, and never come back.
type Pool struct {
	set     *Set
	account *account.Account
	slots   []*Slot
	idle    []*Slot // the most recently used is last
	count   [Gone]int
	queue   queue
	queued  atomic.Bool

	heldUntil time.Duration // PostgreSQL refused a dial: make no other before this
	barren    bool          // nothing has worked since that refusal
	unwanted  bool          // not worth keeping at its minimum size
}

// Account returns whose pool it is, or nil for that of the bridges.
func (p *Pool) Account() *account.Account { return p.account }

// Count returns how many of its servers are in a state.
func (p *Pool) Count(s State) int { return p.count[s] }

// Slots returns its servers. The slice is the pool's own.
func (p *Pool) Slots() []*Slot { return p.slots }

// Waiting returns the length of its queue, and when the first in it arrived.
func (p *Pool) Waiting() (n int, since time.Duration) {
	if p.queue.first == nil {
		return 0, 0
	}
	return p.queue.len, p.queue.first.since
}

// live counts the servers that are not on their way out.
func (p *Pool) live() int { return len(p.slots) - p.count[Closing] }

// coming counts the servers that will soon be free with no client's help.
func (p *Pool) coming() int { return p.count[Dialing] + p.count[Tending] }

// uncovered counts the waiters for whom no server is coming.
func (p *Pool) uncovered() int { return p.queue.len - p.coming() }

// wants returns how many dials the pool would begin if the host had room.
func (p *Pool) wants() int {
	switch {
	case p.account == nil:
		return p.queue.len
	case p.set.now < p.heldUntil:
		return 0
	}
	return max(0, min(p.uncovered(), p.set.limits.Size-len(p.slots)))
}

func (p *Pool) add(state State) *Slot {
	s := &Slot{pool: p, state: state, used: p.set.now}
	p.slots = append(p.slots, s)
	p.count[state]++
	p.set.count[state]++
	p.set.total++
	return s
}

// move is the only way in which a slot changes state.
func (s *Slot) move(to State) {
	p := s.pool
	if s.state == Idle {
		p.idle = without(p.idle, s)
	}
	p.count[s.state]--
	p.set.count[s.state]--
	s.state, s.borrower = to, nil
	switch to {
	case Gone:
		p.slots, s.Server = without(p.slots, s), nil
		p.set.total--
		return
	case Idle:
		p.idle = append(p.idle, s)
	default:
	}
	p.count[to]++
	p.set.count[to]++
}

// without removes item, which is in list and most likely near its end.
func without[T comparable](list []T, item T) []T {
	i := len(list) - 1
	for list[i] != item {
		i--
	}
	return slices.Delete(list, i, i+1)
}
