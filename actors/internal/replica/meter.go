package replica

import (
	"cmp"
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
)

// meter is how an actor questions its server: through one gauge, and at a pace.
type meter struct {
	pacer
	life   context.Context
	end    context.CancelFunc
	gauge  *gauge // nil while a question is out
	hangUp bool   // close it when it comes back
}

func newMeter(g *gauge) meter {
	life, end := context.WithCancel(context.Background())
	return meter{life: life, end: end, gauge: g}
}

func (m *meter) asking() bool { return m.gauge == nil }

// mayAsk reports whether d calls for a question now.
func (m *meter) mayAsk(d due) bool { return m.isDue(d) && !m.asking() }

// ask runs sql off the actor's stack, and sends measured, for which takeBack is due.
func (m *meter) ask(sql string) {
	g, life, replyTo := m.gauge, m.life, m.self
	m.gauge = nil
	go func() {
		row, err := g.row(life, sql)
		server := g.server
		if replyTo.Send(measured{g, row, err}); life.Err() != nil && server != nil {
			_ = server.Conn.Close() // nobody may be left to hear of it
		}
	}()
}

func (m *meter) takeBack(g *gauge) {
	if m.gauge = g; m.hangUp {
		m.disconnect()
	}
}

// disconnect closes the connection, now or after the question that is out.
func (m *meter) disconnect() {
	if m.hangUp = m.asking(); !m.hangUp {
		m.gauge.close()
	}
}

func (m *meter) close() {
	m.end()
	m.stop()
	m.disconnect()
}

// period is the time between two measurements when nothing calls for one.
func period(c *config.Project) time.Duration {
	every := cmp.Or(c.Health.Interval, 5*time.Second)
	if c.MaxReplicaLag > 0 {
		every = min(every, c.MaxReplicaLag/4)
	}
	return max(every, 2*minGap)
}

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
