// Package events keeps the recent transitions of one project, for the admin views.
package events

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// capacity is how many events a Log keeps.
const capacity = 200

// Event is one transition.
type Event struct {
	Time time.Time
	// Kind names the machine that moved, such as "breaker" or "compute".
	Kind    string
	Message string
}

// Log is a bounded list of events, safe for use from any goroutine. Events are rare and
// projects many, so it copies on write and an empty one holds no memory for them.
type Log struct {
	log    zerolog.Logger
	recent atomic.Pointer[[]Event]
}

// New returns an empty Log that also writes each event to log.
func New(log zerolog.Logger) *Log { return &Log{log: log} }

// Record writes the transition's one log line and keeps it, dropping the oldest if full.
func (l *Log) Record(kind, message string) {
	l.log.Info().Str("event", kind).Msg(message)
	l.keep(capacity-1, Event{Time: time.Now(), Kind: kind, Message: message})
}

// Trim drops all but the newest n events.
func (l *Log) Trim(n int) { l.keep(n) }

// Recent returns the events, oldest first. The slice is the caller's.
func (l *Log) Recent() []Event {
	if recent := l.recent.Load(); recent != nil {
		return slices.Clone(*recent)
	}
	return nil
}

func (l *Log) keep(newest int, added ...Event) {
	for {
		var kept []Event
		old := l.recent.Load()
		if old != nil {
			kept = (*old)[max(0, len(*old)-newest):]
		}
		next := slices.Concat(kept, added)
		if l.recent.CompareAndSwap(old, &next) {
			return
		}
	}
}
