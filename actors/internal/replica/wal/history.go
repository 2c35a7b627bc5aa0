package wal

import (
	"slices"
	"time"
)

// maxSamples bounds a History.
const maxSamples = 128

// Sample is the primary's position at one moment.
type Sample struct {
	// Ticket is the latest commit known when the question was asked.
	Ticket uint64
	// Insert covers every commit, those under synchronous_commit=off too.
	Insert LSN
	// Flush covers what can be sent to a replica. An idle primary may keep a few
	// records back for seconds, so lag is measured against this.
	Flush LSN
	// At is when the question was asked.
	At time.Time
}

// History is the primary's recent positions, oldest first. It is immutable, so
// actors may share one.
type History []Sample

// With returns the history with s added.
func (h History) With(s Sample) History {
	if len(h) == 0 {
		return History{s}
	}
	switch last := h[len(h)-1]; {
	case s.Insert < last.Insert || s.Flush < last.Flush:
		return History{s} // another log: earlier positions mean nothing in it
	case s.Insert == last.Insert && s.Flush == last.Flush:
		return slices.Concat(h[:len(h)-1], History{s})
	case len(h) < maxSamples:
		return slices.Concat(h, History{s})
	}
	i := h.leastMissed(s.At)
	return slices.Concat(h[:i], h[i+1:], History{s})
}

// leastMissed returns the sample whose loss leaves the smallest gap for its age.
// Losing a sample only ever makes a replica look further behind.
func (h History) leastMissed(now time.Time) int {
	best, least := 1, 2.0
	for i := 1; i < len(h)-1; i++ {
		gap, age := h[i+1].At.Sub(h[i-1].At), now.Sub(h[i-1].At)
		if share := float64(gap) / float64(max(age, 1)); share < least {
			best, least = i, share
		}
	}
	return best
}

// Newest returns the latest sample, or the zero Sample.
func (h History) Newest() Sample {
	if len(h) == 0 {
		return Sample{}
	}
	return h[len(h)-1]
}

// Ticket returns the highest ticket whose commit a replica at replayed has, or 0.
func (h History) Ticket(replayed LSN) uint64 {
	for _, s := range slices.Backward(h) {
		if s.Insert <= replayed {
			return s.Ticket
		}
	}
	return 0
}

// currentAt returns the latest time at which the primary had sent no more than
// a replica at replayed has.
func (h History) currentAt(replayed LSN) (at time.Time, known bool) {
	for _, s := range slices.Backward(h) {
		if s.Flush <= replayed {
			return s.At, true
		}
	}
	return time.Time{}, false
}
