// Package generated plays seeded random conversations of several clients straight
// against PostgreSQL and through the daemon, and expects the same messages. It
// shrinks a difference and prints it as a case for testdata/cases.
package generated

import (
	"flag"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var (
	conversations = flag.Uint64("conversations", 150, "how many conversations to play")
	firstSeed     = flag.Uint64("seed", 1, "the seed of the first conversation; the others count up from it")
	without       = flag.String("without", "", "topics to leave out, with commas between")
	differences   = flag.Int64("differences", 3, "stop after this many differences")
	wait          = flag.Duration("wait", 20*time.Second, "how long a client waits for a message from the daemon")
	shrinkFor     = flag.Duration("shrink", 30*time.Second, "how long to spend on shrinking each difference")
	edge          = flag.Duration("edge", 0, "go through an edge, with this round trip to its home node")
	noDaemon      = flag.Bool("no-daemon", false, "compare PostgreSQL with itself, to test the generator")
)

// A seed's remainder picks its variant.
var variants = []string{"pool=1", "pool=2", "pool=1 cache", "pool=2 cache", "pool=2 mode=session", "pool=2 replica"}

func TestConversations(t *testing.T) {
	var found atomic.Int64
	for i, options := range variants {
		t.Run(strings.ReplaceAll(options, " ", ","), func(t *testing.T) {
			t.Parallel()
			a := newArena(t, options)
			if !*noDaemon {
				a.startDaemon()
			}
			played, lines := 0, 0
			for seed := *firstSeed; seed < *firstSeed+*conversations && found.Load() < *differences; seed++ {
				if seed%uint64(len(variants)) != uint64(i) {
					continue
				}
				o := a.generate(seed)
				played, lines = played+1, lines+len(o.lines)
				if o.difference != "" {
					found.Add(1)
					a.report(seed, o)
				}
			}
			t.Logf("played %d conversations, %d lines", played, lines)
		})
	}
}

func (a *arena) report(seed uint64, o outcome) {
	o, repeatable := a.shrink(o)
	note := ""
	if !repeatable {
		note = " A new daemon does not show it: it depends on timing or on earlier conversations."
	}
	a.t.Errorf("seed %d differs.%s\n\n%s\n%s\n\n", seed, note, a.asCase(fmt.Sprint("generated-", seed), o), o.difference)
	a.restart()
}

func TestDifferenceIsFoundAndShrunk(t *testing.T) {
	a := newArena(t, "pool=1")
	a.pg.SQL(t, "postgres", "ALTER DATABASE "+a.proxied.database+" SET work_mem = '1MB'")
	for seed := range uint64(100) {
		if o := a.generate(seed); o.difference != "" {
			if small, _ := a.shrink(o); size(small.steps) >= size(o.steps) || !strings.Contains(small.difference, "1MB") {
				t.Fatalf("shrunk to:\n%s\n%s", a.asCase("small", small), small.difference)
			}
			return
		}
	}
	t.Fatal("no conversation noticed a changed setting")
}
