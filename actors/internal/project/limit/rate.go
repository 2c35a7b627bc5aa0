// Package limit holds a project's rate limits: on queries, and on failed logins.
// Both are lock-free and have no timer.
package limit

import (
	"sync/atomic"
	"time"
)

// longest keeps the arithmetic of absurd settings from overflowing.
const longest = 50 * 365 * 24 * time.Hour

var epoch = time.Now()

func monotonic() time.Duration { return time.Since(epoch) }

// pace is the shape of a token bucket.
type pace struct {
	interval time.Duration // to earn one token
	slack    time.Duration // to earn all of a burst's tokens but one
}

// bucket is a token bucket kept as one number, the time at which it is full again
// (the generic cell rate algorithm). The zero value is full.
type bucket struct{ fullAt atomic.Int64 }

func (b *bucket) empty(p pace, now time.Duration) bool {
	return time.Duration(b.fullAt.Load())-now > p.slack
}

func (b *bucket) take(p pace, now time.Duration) bool {
	for {
		old := b.fullAt.Load()
		from := max(time.Duration(old), now)
		if from-now > p.slack {
			return false
		}
		if b.fullAt.CompareAndSwap(old, int64(from+p.interval)) {
			return true
		}
	}
}

// Rate limits a project's queries. The zero value allows everything.
type Rate struct {
	pace   atomic.Pointer[pace]
	bucket bucket
}

// Set changes the limit; a perSecond of 0 removes it. A changed limit starts with a full burst.
func (r *Rate) Set(perSecond float64, burst int) {
	if perSecond <= 0 {
		r.pace.Store(nil)
		return
	}
	interval := min(float64(time.Second)/perSecond, float64(longest))
	slack := min(interval*float64(max(burst, 1)-1), float64(longest))
	next := pace{interval: time.Duration(interval), slack: time.Duration(slack)}
	if old := r.pace.Swap(&next); old == nil || *old != next {
		r.bucket.fullAt.Store(0)
	}
}

// Allow reports whether one more query may run now, and counts it if so.
func (r *Rate) Allow() bool {
	p := r.pace.Load()
	return p == nil || r.bucket.take(*p, monotonic())
}
