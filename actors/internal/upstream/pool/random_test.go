package pool

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
)

func TestRandomEventOrders(t *testing.T) {
	for seed := range uint64(300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			w := newWorld(t, Limits{
				Size: 1 + random.IntN(4), Min: random.IntN(3), Total: 1 + random.IntN(8),
				QueueTimeout: 30 * time.Second, CheckAfter: 5 * time.Second, CloseAfter: 20 * time.Second,
			})
			accounts := []*account.Account{newAccount("a"), newAccount("b"), newAccount("c"), nil}
			for range 14 {
				w.client(accounts[random.IntN(len(accounts))])
			}
			for range 600 {
				w.step(random)
				w.audit()
				w.checkLimits()
			}
			w.serveEveryone()
		})
	}
}

func (w *world) step(random *rand.Rand) {
	switch n := random.IntN(20); {
	case n < 10:
		w.moveClient(random, w.clients[random.IntN(len(w.clients))])
	case n < 18:
		w.completeEffect(random)
	case n < 19:
		w.pass(time.Duration(random.IntN(4000)) * time.Millisecond)
	default:
		w.disturb(random)
	}
}

func (w *world) moveClient(random *rand.Rand, c *client) {
	switch n, s := random.IntN(10), c.slot; {
	case c.waiting && n == 0:
		w.Withdraw(&c.Waiter, errLeft)
	case c.waiting:
	case s == nil:
		c.Impatient, c.Background = n == 0 && c.account != nil, n == 1
		w.ask(c)
	case n == 0:
		c.slot = nil
		w.Discard(s)
	case n == 1 && c.account != nil:
		if c.slot = nil; w.Tend(s) {
			w.tending = append(w.tending, s)
		}
	default:
		w.release(c)
	}
}

func (w *world) completeEffect(random *rand.Rand) {
	list := []*[]*Slot{&w.dialing, &w.tending, &w.closing}[random.IntN(3)]
	if len(*list) == 0 {
		return
	}
	switch n, s := random.IntN(10), pop(list, random.IntN(len(*list))); {
	case list == &w.closing:
		w.Closed(s)
	case list == &w.tending && n == 0:
		w.Discard(s)
	case list == &w.tending:
		w.Tended(s)
	case n == 0:
		w.DialFailed(s, errDown)
	case n == 1:
		w.DialRefused(s, w.now, errRefused, random.IntN(2) == 0)
	default:
		w.Dialed(s, w.now, n == 2)
	}
}

func (w *world) disturb(random *rand.Rand) {
	a := w.clients[random.IntN(len(w.clients))].account
	switch random.IntN(12) {
	case 0:
		w.Pause()
	case 1:
		w.Bar(errBarred)
	case 2:
		w.Retire(All)
	case 3:
		w.Doubt()
	case 4:
		w.Forget(a)
	case 5:
		for s := range w.idle {
			w.hungUp[s] = true
		}
	case 6:
		if a == nil {
			return
		}
		if s := w.Adopt(a); s != nil {
			w.Dialed(s, w.now, false)
		}
	default:
		w.Resume()
		w.Bar(nil)
	}
}

func (w *world) checkLimits() {
	if w.total > w.limits.Total {
		w.t.Fatalf("%d servers, beyond max_servers of %d", w.total, w.limits.Total)
	}
	for p := range w.Pools() {
		if p.account != nil && len(p.slots) > w.limits.Size {
			w.t.Fatalf("%d servers, beyond pool_size of %d", len(p.slots), w.limits.Size)
		}
		if p.uncovered() > 0 && len(p.idle) > 0 {
			w.t.Fatal("a client waits beside an idle server")
		}
		if p.wants() > 0 && w.total < w.limits.Total && !w.paused && w.barred == nil && w.now == w.Set.now {
			w.t.Fatal("a client waits though there is room to dial")
		}
	}
}

// serveEveryone shows that no waiter is stranded once faults stop.
func (w *world) serveEveryone() {
	w.Resume()
	w.Bar(nil)
	w.limits.QueueTimeout = 0
	for range len(w.clients) + 2 {
		w.pass(holdFor)
		w.finish()
		for _, c := range w.clients {
			if c.slot != nil {
				w.release(c)
			}
		}
	}
	for _, c := range w.clients {
		if c.waiting {
			w.t.Fatalf("waiter %d was never answered", c.arrival)
		}
	}
}
