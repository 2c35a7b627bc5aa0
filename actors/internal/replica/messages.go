package replica

import (
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/wal"
)

type (
	// To the tracker.
	sampleWanted struct{}

	// To a replica.
	sampled     struct{ primary wal.Primary }
	checkPassed struct{}
	checkFailed struct{ cause error }
	dropped     struct{}
	banExpired  struct{ generation uint64 }

	// To either.
	disconnect struct{}
	due        struct{ generation uint64 }
	measured   struct {
		gauge *gauge
		row   []string
		err   error
	}
)

// observer passes what a replica's upstream sees to the replica's actor.
type observer struct{ replica mailbox.Ref }

func (o observer) Passed()            { o.replica.Send(checkPassed{}) }
func (o observer) Failed(cause error) { o.replica.Send(checkFailed{cause}) }
func (o observer) Dropped()           { o.replica.Send(dropped{}) }

// minGap is the least time between two questions to one server.
const minGap = 10 * time.Millisecond

// pacer times an actor's questions to its server: one at a time, and ever further
// apart while they fail.
type pacer struct {
	self       mailbox.Ref
	timer      *time.Timer
	at         time.Time // when due comes, or zero
	generation uint64
	notBefore  time.Time
	backoff    time.Duration
}

// within has due sent within d, or as soon after as the pace allows.
func (p *pacer) within(d time.Duration) {
	now := time.Now()
	at := now.Add(max(d, p.notBefore.Sub(now)))
	if !p.at.IsZero() && !at.Before(p.at) {
		return
	}
	p.stop()
	p.at, p.timer = at, p.self.After(at.Sub(now), due{p.generation})
}

// isDue reports whether m is the current timer's.
func (p *pacer) isDue(m due) bool {
	if m.generation != p.generation {
		return false
	}
	p.stop()
	return true
}

func (p *pacer) succeeded() {
	p.backoff, p.notBefore = 0, time.Now().Add(minGap)
}

func (p *pacer) failed(limit time.Duration) {
	p.backoff = min(max(2*p.backoff, minGap), limit)
	p.notBefore = time.Now().Add(p.backoff)
}

func (p *pacer) stop() {
	if p.timer != nil {
		p.timer.Stop()
	}
	p.at, p.timer = time.Time{}, nil
	p.generation++
}
