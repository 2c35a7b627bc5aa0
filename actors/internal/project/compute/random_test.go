package compute

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

type job struct {
	order      Order
	generation uint64
}

// world plays the project, its clients and its driver. Outcomes arrive in any order.
type world struct {
	Machine[int]
	t       *testing.T
	seed    uint64
	random  *rand.Rand
	now     time.Time
	pinned  bool
	jobs    []job
	lastID  int
	waiting map[int]bool // true for a client, false for an operator
	queries int
}

func (w *world) require(ok bool, broken string) {
	if !ok {
		w.t.Helper()
		w.t.Fatalf("seed %d, state %v: %s", w.seed, w.State(), broken)
	}
}

func (w *world) driving() bool {
	return slices.ContainsFunc(w.jobs, func(j job) bool { return j.order == Start || j.order == Stop })
}

func (w *world) perform(e Effects[int]) {
	for _, id := range e.Answered {
		client, waits := w.waiting[id]
		w.require(waits, "a waiter was answered twice, or after it left")
		delete(w.waiting, id)
		if client && e.Err == nil {
			w.require(w.State() == Running, "a client was released to a database that does not run")
			w.queries++
		}
	}
	switch e.Order {
	case Nothing:
	case Quiesce:
		w.perform(w.Quiesced(w.queries == 0))
	case Start, Stop:
		w.require(!w.driving(), "two driver calls at once")
		w.require(e.Order == Start || w.queries == 0, "stopped under a query")
		w.require(e.Order == Start || !w.pinned, "stopped while pinned")
		fallthrough
	default:
		w.jobs = append(w.jobs, job{e.Order, w.Generation()})
	}
	w.require(w.driving() == (w.State() == Waking || w.State() == Stopping), "the state and the driver disagree")
	w.require(len(w.waiting) == 0 || w.driving(), "a waiter waits for nothing")
}

func (w *world) finishAJob(mayFail bool) {
	i := w.random.IntN(len(w.jobs))
	j := w.jobs[i]
	w.jobs = slices.Delete(w.jobs, i, i+1)
	w.now = w.now.Add(time.Duration(w.random.IntN(40)) * time.Second)
	var err error
	if mayFail && w.random.IntN(3) == 0 {
		err = errBroken
	}
	switch j.order {
	case Discover:
		w.perform(w.Discovered(j.generation, w.random.IntN(2) == 0, w.now))
	case Start:
		w.perform(w.Started(j.generation, err, w.now))
	case Stop:
		w.perform(w.Stopped(j.generation, err))
	default:
		w.perform(w.Swept(j.generation, w.now))
	}
}

func (w *world) waiter(client bool) int {
	w.lastID++
	w.waiting[w.lastID] = client
	return w.lastID
}

func (w *world) configure(pinned, moved bool) {
	p := policy
	p.Pinned, w.pinned = pinned, pinned
	w.perform(w.Configured(p, moved))
}

func (w *world) step() {
	switch event := w.random.IntN(20); {
	case event < 3:
		w.perform(w.Needed(w.waiter(true)))
	case event == 3:
		w.perform(w.Lost(w.waiter(true)))
	case event == 4:
		w.perform(w.SleepAsked(w.waiter(false)))
	case event == 5:
		id := w.lastID - w.random.IntN(3)
		delete(w.waiting, id)
		w.Left(id)
	case event == 6:
		w.configure(w.random.IntN(3) == 0, w.random.IntN(4) == 0)
	case event < 13:
		w.queries = max(0, w.queries-1)
	case len(w.jobs) > 0:
		w.finishAJob(true)
	}
}

func TestRandomEventOrders(t *testing.T) {
	for seed := range uint64(2000) {
		w := &world{t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), now: dawn, waiting: map[int]bool{}}
		w.configure(false, false)
		for range 200 {
			w.step()
		}
		w.configure(false, false)
		for turns := 0; len(w.jobs) > 0; turns++ {
			w.require(turns < 1000, "it never comes to rest")
			w.queries = 0
			w.finishAJob(false)
		}
		w.require(w.State() == Sleeping && len(w.waiting) == 0, "left alone, it did not go to sleep")
	}
}
