package pool

import (
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
)

// Take lends w an idle server, if one is free and nobody is ahead of w. If it
// returns nil, Wait comes next.
func (s *Set) Take(w *Waiter, a *account.Account) *Slot {
	p := s.pools[a]
	if p == nil || p.queue.len > 0 {
		return nil
	}
	return s.take(p, w)
}

// take prefers the server that w had last, whose statements and settings are
// most likely its own.
func (s *Set) take(p *Pool, w *Waiter) *Slot {
	for len(p.idle) > 0 {
		slot := w.last
		if slot == nil || slot.pool != p || slot.state != Idle || s.unproven(slot) {
			slot = p.idle[len(p.idle)-1]
		}
		switch {
		case !s.driver.Sound(slot):
			s.close(slot)
		case s.unproven(slot):
			return nil
		default:
			slot.move(Lent)
			slot.borrower, w.last = w, slot
			return slot
		}
	}
	return nil
}

func (s *Set) unproven(slot *Slot) bool { return slot.doubted || s.older(slot, s.limits.CheckAfter) }

func (s *Set) older(slot *Slot, limit time.Duration) bool {
	return limit > 0 && s.now-slot.used >= limit
}

// Release takes back a clean server.
func (s *Set) Release(slot *Slot) {
	if slot.state == Lent {
		s.arrive(slot)
	}
}

// Tend takes back a dirty server. If it reports true the driver is to reset the
// server, which leads to Tended or to Discard.
func (s *Set) Tend(slot *Slot) bool {
	if slot.state != Lent {
		return false
	}
	if slot.retired.Load() {
		s.Discard(slot)
		return false
	}
	slot.move(Tending)
	return true
}

// Tended records that a reset or a check went well.
func (s *Set) Tended(slot *Slot) {
	if slot.state == Tending {
		s.arrive(slot)
	}
}

// Discard closes a server that is of no more use.
func (s *Set) Discard(slot *Slot) {
	if slot.state == Idle || slot.state == Lent || slot.state == Tending {
		s.close(slot)
		s.settle(slot.pool)
	}
}

// Closed records that a closing server's backend has gone.
func (s *Set) Closed(slot *Slot) {
	slot.move(Gone)
	for _, p := range s.waiting {
		p.heldUntil = 0 // PostgreSQL has room for one more
	}
	s.settle(slot.pool)
}

// Adopt adds a server that logged in elsewhere, and returns its slot, for which
// Dialed is due. It returns nil if there is no room.
func (s *Set) Adopt(a *account.Account) *Slot {
	if s.paused || s.total >= s.limits.Total {
		return nil
	}
	p := s.pool(a)
	if len(p.slots) >= s.limits.Size {
		return nil
	}
	p.unwanted = false
	return p.add(Dialing)
}

// Dialed records that a slot has its server. A stale one is closed again.
func (s *Set) Dialed(slot *Slot, now time.Duration, stale bool) {
	s.now = now
	if stale {
		slot.retired.Store(true)
	}
	s.arrive(slot)
	s.refill(slot.pool)
}

// DialFailed records that the host could not be reached. That costs one waiter,
// so the queue behind it tries again until the breaker opens.
func (s *Set) DialFailed(slot *Slot, err error) {
	p := slot.pool
	slot.move(Gone)
	switch {
	case slot.retired.Load():
	case !slot.urgent:
		s.refuseIf(p, err, func(w *Waiter, _ int) bool { return w.Background })
	case p.uncovered() > 0:
		s.refuse(p.queue.first, err)
	}
	s.settle(p)
}

// holdFor is how long a pool makes do with what it has after a refusal.
const holdFor = time.Second

// DialRefused records that PostgreSQL turned a login down; full says that it
// was for lack of room. Waiters are better served by the pool's other servers
// than by the error: for as long as it takes if PostgreSQL is full, and else
// for as long as those servers keep coming back.
func (s *Set) DialRefused(slot *Slot, now time.Duration, err error, full bool) {
	s.now = now
	p := slot.pool
	slot.move(Gone)
	switch {
	case len(p.slots) > 0 && (full || !p.barren || now < p.heldUntil),
		full && !p.barren && p.queue.len > 0 && s.shed():
		p.heldUntil = now + holdFor
	default:
		s.refuseUncovered(p, err)
	}
	p.barren, p.unwanted = true, !full
	s.settle(p)
}

// arrive finds a place for a server that has just proved to work.
func (s *Set) arrive(slot *Slot) {
	p := slot.pool
	slot.used, slot.doubted, p.barren = s.now, false, false
	if slot.retired.Load() || s.oversize(p) || s.mustYield(p) {
		s.close(slot)
	} else {
		slot.move(Idle)
	}
	if s.settle(p); slot.state == Idle {
		s.driver.Watch(slot)
	}
}

func (s *Set) close(slot *Slot) {
	slot.move(Closing)
	s.driver.Close(slot)
}
