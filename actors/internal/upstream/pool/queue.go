package pool

import (
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
)

// Waiter is one request for a server. It is reused, and is in at most one queue.
type Waiter struct {
	// Ticket is the driver's.
	Ticket any
	// Impatient waits for a dial or a check, but never for another borrower.
	Impatient bool
	// Background must not wake the database.
	Background bool

	pool       *Pool // set while it waits
	prev, next *Waiter
	since      time.Duration
	serial     uint64 // orders waiters across pools
	last       *Slot  // its previous loan, which may be of another Set
}

// Since returns when the waiter last joined a queue.
func (w *Waiter) Since() time.Duration { return w.since }

// queue is a list of waiters, oldest first.
type queue struct {
	first, last *Waiter
	len         int
	impatient   int
	background  int
}

func (q *queue) push(w *Waiter) {
	w.prev, w.next = q.last, nil
	if q.last == nil {
		q.first = w
	} else {
		q.last.next = w
	}
	q.last = w
	q.tally(w, 1)
}

func (q *queue) remove(w *Waiter) {
	if w.prev == nil {
		q.first = w.next
	} else {
		w.prev.next = w.next
	}
	if w.next == nil {
		q.last = w.prev
	} else {
		w.next.prev = w.prev
	}
	w.prev, w.next = nil, nil
	q.tally(w, -1)
}

func (q *queue) tally(w *Waiter, n int) {
	q.len += n
	if w.Impatient {
		q.impatient += n
	}
	if w.Background {
		q.background += n
	}
}

func (s *Set) enqueue(p *Pool, w *Waiter) {
	s.serial++
	w.pool, w.since, w.serial = p, s.now, s.serial
	if p.queue.push(w); p.queue.len == 1 {
		s.waiting = append(s.waiting, p)
		p.queued.Store(true)
	}
}

func (s *Set) dequeue(w *Waiter) {
	p := w.pool
	w.pool = nil
	if p.queue.remove(w); p.queue.len == 0 {
		s.waiting = without(s.waiting, p)
		p.queued.Store(false)
	}
}

func (s *Set) refuse(w *Waiter, err error) {
	s.dequeue(w)
	s.driver.Refuse(w, err)
}

// refuseIf refuses the waiters that match. A waiter's place counts from 0.
func (s *Set) refuseIf(p *Pool, err error, match func(w *Waiter, place int) bool) {
	place := 0
	for w := p.queue.first; w != nil; {
		next := w.next // once refused, w is its sender's again
		if match(w, place) {
			s.refuse(w, err)
		} else {
			place++
		}
		w = next
	}
}

func (s *Set) refuseUncovered(p *Pool, err error) {
	s.refuseIf(p, err, func(_ *Waiter, place int) bool { return place >= p.coming() })
}

// Wait queues a waiter for whom Take found nothing. It will be answered exactly
// once, by Grant or Refuse, perhaps before Wait returns.
func (s *Set) Wait(w *Waiter, a *account.Account, now time.Duration) {
	s.now = now
	p := s.pool(a)
	p.unwanted = false
	s.enqueue(p, w)
	s.settle(p)
}

// Withdraw refuses, with err, a waiter that is in one of this Set's queues.
func (s *Set) Withdraw(w *Waiter, err error) {
	p := w.pool
	s.refuse(w, err)
	s.settle(p)
}

// RefuseAll empties every queue.
func (s *Set) RefuseAll(err error) {
	for len(s.waiting) > 0 {
		s.refuse(s.waiting[0].queue.first, err)
	}
	s.settleAll()
}

// Waiting reports whether any queue has a waiter.
func (s *Set) Waiting() bool { return len(s.waiting) > 0 }

// Deadline returns when Expire is next due. Every waiter has the same patience,
// so a later arrival never brings it forward.
func (s *Set) Deadline() (at time.Duration, ok bool) {
	if s.limits.QueueTimeout == 0 {
		return 0, false
	}
	for _, p := range s.waiting {
		if due := s.deadline(p.queue.first); !ok || due < at {
			at, ok = due, true
		}
	}
	return at, ok
}

func (s *Set) deadline(w *Waiter) time.Duration {
	return max(w.since, s.excusedUntil) + s.limits.QueueTimeout
}

// Excuse leaves the time that waiters have spent so far out of their timeout.
func (s *Set) Excuse(now time.Duration) { s.now, s.excusedUntil = now, now }

// Expire refuses, with err, the waiters whose time is up.
func (s *Set) Expire(now time.Duration, err error) {
	s.now = now
	for _, p := range s.pools {
		for s.limits.QueueTimeout > 0 && p.queue.first != nil && s.deadline(p.queue.first) <= now {
			s.refuse(p.queue.first, err)
		}
	}
	s.settleAll()
}
