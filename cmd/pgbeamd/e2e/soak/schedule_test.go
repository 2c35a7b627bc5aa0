package soak

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A fault is something that goes wrong for a while. Two faults with one target
// never overlap.
type fault struct {
	target, name string
	begin        func() (end func())
}

// suffer deals faults from a shuffled deck, two at a time, and expects every node
// to recover after each pair. A restart would hide a node's leaks, so the second
// half of the time has none.
func (w *world) suffer(t *testing.T) {
	lasting := slices.Concat(w.databaseFaults(t), w.redisFaults(t), w.nodeFaults(t), w.adminFaults(t), w.clientFaults(t))
	caused := 0
	for half, faults := range [][]fault{append(w.restarts(t), lasting...), lasting} {
		d := deck{faults: faults, random: seeded(half)}
		for end := time.Now().Add(*duration / 2); time.Now().Before(end) && !t.Failed(); caused += 2 {
			first := d.draw("")
			w.endure(t, d.random, first, d.draw(first.target))
		}
	}
	t.Logf("%d faults", caused)
}

// A deck deals every fault before it is shuffled again.
type deck struct {
	faults, left []fault
	random       *rand.Rand
}

// draw takes the first fault that spares a target.
func (d *deck) draw(spared string) fault {
	for {
		if i := slices.IndexFunc(d.left, func(f fault) bool { return f.target != spared }); i >= 0 {
			drawn := d.left[i]
			d.left = slices.Delete(d.left, i, i+1)
			return drawn
		}
		for _, i := range d.random.Perm(len(d.faults)) {
			d.left = append(d.left, d.faults[i])
		}
	}
}

func (w *world) endure(t *testing.T, random *rand.Rand, a, b fault) {
	pause := func(most time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(most)))) }
	t.Logf("%s %s; %s", clock(), a.name, b.name)
	endA := a.begin()
	pause(time.Second)
	endB := b.begin()
	pause(4 * time.Second)
	endA()
	pause(time.Second)
	endB()
	w.awaitService(t)
	pause(2 * time.Second)
}

// once is a fault that is over as soon as it has happened.
func once(target, name string, happen func()) fault {
	return fault{target, name, func() func() {
		happen()
		return func() {}
	}}
}

func during(target, name string, begin, end func()) fault {
	return fault{target, name, func() func() {
		begin()
		return end
	}}
}
