package cachestore

import (
	"sync/atomic"
	"time"
)

// State is what an entry is good for.
type State uint8

// The states of an entry.
const (
	Miss  State = iota // absent, too old or invalidated
	Fresh              // younger than MaxAge
	Stale              // within SWR after that: serve it, and refresh it
)

// String returns the word that the debug notice uses.
func (s State) String() string {
	switch s {
	case Fresh:
		return "hit"
	case Stale:
		return "stale"
	default:
		return "miss"
	}
}

// Freshness is how old a result a reader accepts.
type Freshness struct {
	MaxAge, SWR time.Duration
}

// longestAge keeps sums of ages from overflowing.
const longestAge = 100 * 365 * 24 * time.Hour

// Life returns how long an entry is kept.
func (f Freshness) Life() time.Duration { return min(f.MaxAge, longestAge) + min(f.SWR, longestAge) }

// State returns what a result of that age is good for.
func (f Freshness) State(age time.Duration) State {
	switch {
	case age < f.MaxAge:
		return Fresh
	case age < f.Life():
		return Stale
	default:
		return Miss
	}
}

// aging reports whether an entry is past 75% of MaxAge.
func (f Freshness) aging(age time.Duration) bool { return age > f.MaxAge-f.MaxAge/4 }

// Hit is the answer to a look-up.
type Hit struct {
	State  State
	Age    time.Duration
	Result []byte
	// Shared says that others may have the same Result, so it must not be changed.
	Shared bool
	// Refresh tells this caller, and no other, to refresh the entry. If that
	// fails, another is told a second later.
	Refresh bool
}

const (
	popularHits  = 3
	refreshRetry = time.Second
)

// popularity counts entries' hits and hands out their refreshes, outside L1 so
// that a hit writes nothing there. An entry's serial picks its word:
//
//	rest of the serial (30) | hits (2) | age in seconds/16 at which a refresh is due again (32)
//
// Two entries that share a word lose an early refresh or ask for a needless
// one, and neither does harm.
type popularity [1 << 16]atomic.Uint64

const refreshTick = time.Second / 16

// hit counts a hit, and reports whether its caller should refresh the entry.
func (p *popularity) hit(serial uint64, age time.Duration, f Freshness) bool {
	word, owner := &p[serial%uint64(len(p))], serial/uint64(len(p))%(1<<30)
	for {
		old := word.Load()
		var hits, due uint64
		if old>>34 == owner {
			hits, due = old>>32&3, old&(1<<32-1)
		}
		hits = min(hits+1, popularHits)
		wanted := age >= f.MaxAge || hits == popularHits && f.aging(age)
		refresh := wanted && uint64(age/refreshTick) >= due
		if refresh {
			due = uint64(uint32((age + refreshRetry) / refreshTick))
		}
		if next := owner<<34 | hits<<32 | due; next == old || word.CompareAndSwap(old, next) {
			return refresh
		}
	}
}
