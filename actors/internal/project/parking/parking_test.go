package parking

import (
	"math/rand/v2"
	"testing"
)

func TestAReturningClientRestartsTheWait(t *testing.T) {
	var m Machine
	expect := func(event string, got, want Order, state State) {
		t.Helper()
		if got != want || m.State() != state {
			t.Fatalf("%s: order %d in state %v, want %d in %v", event, got, m.State(), want, state)
		}
	}
	expect("first client", m.Arrived(), Resume, Busy)
	expect("asked while busy", m.Asked(), Nothing, Busy)
	expect("it leaves", m.Left(), StartTimer, Idle)
	first := m.Generation()
	expect("second client", m.Arrived(), StopTimer, Busy)
	expect("it leaves", m.Left(), StartTimer, Idle)
	expect("first timer, late", m.Expired(first), Nothing, Idle)
	expect("second timer", m.Expired(m.Generation()), Park, Parked)
}

// world carries out the orders and holds the machine to its invariants.
type world struct {
	Machine
	present  int
	built    bool
	timer    bool
	expiries []uint64 // stopping a timer does not recall its message
}

func (w *world) perform(t *testing.T, order Order) {
	t.Helper()
	switch order {
	case Resume:
		if w.built {
			t.Fatal("resumed twice")
		}
		w.built = true
	case StartTimer:
		w.timer, w.expiries = true, append(w.expiries, w.Generation())
	case StopTimer:
		w.timer = false
	case Park:
		if !w.built {
			t.Fatal("parked twice")
		}
		w.built, w.timer = false, false
	case Nothing:
	}
	if w.present > 0 && !w.built {
		t.Fatal("parked under a client")
	}
	if w.timer != (w.built && w.present == 0) {
		t.Fatalf("timer running: %v, with %d clients in state %v", w.timer, w.present, w.State())
	}
}

func TestRandomEventOrders(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		var w world
		for range 200 {
			switch event := random.IntN(8); {
			case event < 2:
				w.present++
				w.perform(t, w.Arrived())
			case event < 5 && w.present > 0:
				w.present--
				w.perform(t, w.Left())
			case event == 5:
				w.perform(t, w.Asked())
			case event == 6:
				w.perform(t, w.Retimed())
			case len(w.expiries) > 0:
				w.perform(t, w.Expired(w.expiries[random.IntN(len(w.expiries))]))
			}
		}
		for w.present > 0 {
			w.present--
			w.perform(t, w.Left())
		}
		for _, generation := range w.expiries {
			w.perform(t, w.Expired(generation))
		}
		if w.State() != Parked {
			t.Fatalf("seed %d: %v after every timer ran out", seed, w.State())
		}
	}
}
