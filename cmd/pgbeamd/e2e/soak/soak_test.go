// Package soak runs a bank over two regions while everything around it fails.
package soak

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"
)

var (
	duration = flag.Duration("soak", time.Minute, "how long to cause faults")
	pace     = flag.Duration("pace", 100*time.Millisecond, "the mean pause between a client's steps")
	seed     = flag.Uint64("seed", 1, "chooses the faults and the clients' work")
)

// seeded returns one of several independent series of numbers.
func seeded(series int) *rand.Rand { return rand.New(rand.NewPCG(*seed, uint64(series))) }

func TestSoak(t *testing.T) {
	t.Logf("-soak %v -seed %d", *duration, *seed)
	w := newWorld(t)
	clients := newCrowd(t, w)

	// The first use of anything allocates for good, so the baseline comes after it.
	clients.run(t, func() {})
	before := w.rest(t)

	clients.run(t, func() { w.suffer(t) })
	auditBank(t, w, clients)
	if !t.Failed() {
		w.awaitUsage(t, before)
	}
}
