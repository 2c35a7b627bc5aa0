package breaker

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestThreeFailuresInARowOpenIt(t *testing.T) {
	var b Breaker
	b.Failed()
	b.Failed()
	b.Connected()
	b.Failed()
	if b.Failed() || b.State() != Closed {
		t.Fatal("failures on both sides of a success were added up")
	}
	if !b.Failed() || b.State() != Open {
		t.Fatalf("after three failures it is %s", b.State())
	}
}

func TestCooldownDoublesUpToAMinuteAndStartsAgain(t *testing.T) {
	var b Breaker
	for range 2 {
		for !b.Failed() {
			continue
		}
		var seconds []float64
		for range 6 {
			seconds = append(seconds, b.Cooldown().Seconds())
			b.Cooled()
			b.ProbeFailed()
		}
		if want := []float64{5, 10, 20, 40, 60, 60}; !slices.Equal(seconds, want) {
			t.Fatalf("cooldowns are %v, want %v", seconds, want)
		}
		b.Cooled()
		if !b.Recovered() || b.State() != Closed || b.Cooldown() != 0 {
			t.Fatalf("after a good probe it is %s for %s", b.State(), b.Cooldown())
		}
	}
}

// Whatever the order of events, a breaker that is not closed has exactly one
// timer or one probe out, so it recovers with no traffic and never probes twice.
func TestOneProbeForEachCooldown(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var b Breaker
		timers, probes := 0, 0
		for range 300 {
			switch random.IntN(8) {
			case 0:
				b.Connected()
			case 1, 2, 3:
				if b.Failed() {
					timers++
				}
			case 4, 5:
				if b.Cooled() {
					timers, probes = timers-1, probes+1
				}
			case 6:
				if b.ProbeFailed() {
					timers, probes = timers+1, probes-1
				}
			case 7:
				if probes > 0 && b.Recovered() {
					probes--
				}
			}
			if want := map[State][2]int{Closed: {0, 0}, Open: {1, 0}, HalfOpen: {0, 1}}[b.State()]; want != [2]int{timers, probes} {
				t.Fatalf("seed %d: %s with %d timers and %d probes", seed, b.State(), timers, probes)
			}
		}
	}
}

func TestSilence(t *testing.T) {
	const later = time.Minute
	for _, c := range []struct {
		name    string
		events  string // E: an established connection timed out, n: a new one did, r: rebuffed, +: life
		now     time.Duration
		breaker State
		dead    bool
	}{
		{"a hung host", "Enn", 0, Closed, true},
		{"a hung host that dials found first", "En", 0, Open, true},
		{"one slow check", "E", later, Open, false},
		{"a hung host that then refuses", "Err", 0, Closed, true},
		{"a host that only refuses", "rrrrr", later, Open, false},
		{"a slow host that still answers queries", "En+n", later, Open, false},
		{"a stuck postmaster, at first", "nnn", 0, Open, false},
		{"silence that lasts", "nnn", later, Open, true},
	} {
		var s Silence
		for _, event := range c.events {
			switch event {
			case 'E', 'n':
				s.Met(0, event == 'E')
			case 'r':
				s.Rebuffed()
			case '+':
				s.Broken()
			}
		}
		if got := s.Dead(c.now, c.breaker); got != c.dead {
			t.Errorf("%s: dead = %v", c.name, got)
		}
	}
}
