package pool

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

var (
	errDown    = errors.New("down")
	errRefused = errors.New("refused")
	errTimeout = errors.New("timeout")
	errBarred  = errors.New("barred")
	errLeft    = errors.New("left")
)

// client is a Waiter with a record of its answer.
type client struct {
	Waiter
	account *account.Account
	waiting bool
	arrival int
	slot    *Slot
	err     error
}

// world is a Driver that keeps its own books of where every server is.
type world struct {
	*Set
	t   *testing.T
	now time.Duration

	dialing, tending, closing []*Slot
	idle, hungUp              map[*Slot]bool
	clients                   []*client
	arrivals, dials           int
}

func newWorld(t *testing.T, limits Limits) *world {
	w := &world{t: t, idle: map[*Slot]bool{}, hungUp: map[*Slot]bool{}}
	w.Set = New(w, limits)
	return w
}

func newAccount(user string) *account.Account { return account.New(user, "db", login.Credential{}) }

func (w *world) Dial(s *Slot, _ bool) { w.dialing, w.dials = append(w.dialing, s), w.dials+1 }
func (w *world) Check(s *Slot)        { delete(w.idle, s); w.tending = append(w.tending, s) }
func (w *world) Close(s *Slot)        { delete(w.idle, s); w.closing = append(w.closing, s) }
func (w *world) Watch(s *Slot)        { w.idle[s] = true }
func (w *world) Sound(s *Slot) bool   { return !w.hungUp[s] }

func (w *world) Grant(waiter *Waiter, s *Slot) {
	c := w.answer(waiter)
	delete(w.idle, s)
	if c.slot = s; w.hungUp[s] || s.retired.Load() || s.Account() != c.account || w.paused {
		w.t.Fatalf("lent a server that is hung up, retired or another account's, or lent while paused")
	}
	for _, other := range w.clients {
		if other.waiting && other.account == c.account && other.arrival < c.arrival {
			w.t.Fatalf("waiter %d was served before waiter %d", c.arrival, other.arrival)
		}
	}
}

func (w *world) Refuse(waiter *Waiter, err error) { w.answer(waiter).err = err }

func (w *world) answer(waiter *Waiter) *client {
	c, _ := waiter.Ticket.(*client)
	if !c.waiting {
		w.t.Fatalf("waiter %d was answered twice", c.arrival)
	}
	c.waiting = false
	return c
}

func (w *world) client(a *account.Account) *client {
	c := &client{account: a}
	c.Ticket = c
	w.clients = append(w.clients, c)
	return c
}

func (w *world) ask(c *client) *client {
	w.arrivals++
	c.waiting, c.arrival, c.err = true, w.arrivals, nil
	if s := w.Take(&c.Waiter, c.account); s != nil {
		w.Grant(&c.Waiter, s)
	} else {
		w.Wait(&c.Waiter, c.account, w.now)
	}
	return c
}

// holder returns a new client of a, once every effect has run its course.
func (w *world) holder(a *account.Account) *client {
	c := w.ask(w.client(a))
	w.finish()
	return c
}

func (w *world) release(c *client) {
	s := c.slot
	if c.slot = nil; c.account == nil {
		w.Discard(s)
	} else {
		w.Release(s)
	}
}

func pop(list *[]*Slot, i int) *Slot {
	s := (*list)[i]
	*list = slices.Delete(*list, i, i+1)
	return s
}

// finish lets every dial, check and close succeed.
func (w *world) finish() {
	for steps := 0; ; steps++ {
		switch {
		case steps > 10000:
			w.t.Fatal("the pools never come to rest")
		case len(w.closing) > 0:
			w.Closed(pop(&w.closing, 0))
		case len(w.tending) > 0:
			w.Tended(pop(&w.tending, 0))
		case len(w.dialing) > 0:
			w.Dialed(pop(&w.dialing, 0), w.now, false)
		default:
			return
		}
	}
}

func (w *world) pass(d time.Duration) {
	w.now += d
	w.Expire(w.now, errTimeout)
	w.Tick(w.now)
}

// audit checks that every server is in exactly one place, the one that the Set believes.
func (w *world) audit() {
	places := map[*Slot]State{}
	put := func(state State, slots ...*Slot) {
		for _, s := range slots {
			if before, twice := places[s]; twice {
				w.t.Fatalf("a server is both %s and %s", before, state)
			}
			places[s] = state
		}
	}
	put(Dialing, w.dialing...)
	put(Tending, w.tending...)
	put(Closing, w.closing...)
	for s := range w.idle {
		put(Idle, s)
	}
	for _, c := range w.clients {
		if c.slot != nil {
			put(Lent, c.slot)
		}
		if c.waiting != (c.pool != nil) {
			w.t.Fatalf("waiter %d is unanswered and in no queue, or the reverse", c.arrival)
		}
	}
	var count [Gone]int
	for _, s := range w.Slots() {
		if state, known := places[s]; !known || state != s.state {
			w.t.Fatalf("the Set has a server as %s, the driver as %s (known: %v)", s.state, state, known)
		}
		count[s.state]++
	}
	if len(places) != w.total || count != w.count {
		w.t.Fatalf("the driver has %d servers %v, the Set %d %v", len(places), count, w.total, w.count)
	}
}
