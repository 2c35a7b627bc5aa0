package replica

import (
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/wal"
)

const (
	sampleQuery = `SELECT recovering,
		CASE WHEN recovering THEN pg_catalog.pg_last_wal_replay_lsn() ELSE pg_catalog.pg_current_wal_insert_lsn() END,
		CASE WHEN recovering THEN pg_catalog.pg_last_wal_replay_lsn() ELSE pg_catalog.pg_current_wal_flush_lsn() END
		FROM pg_catalog.pg_is_in_recovery() AS recovering`

	// nudgeQuery also commits an empty transaction. An idle primary sits on records
	// that no commit follows, such as those of page pruning, for up to 15 s. No
	// replica can reach a sample that covers them until a commit flushes them.
	nudgeQuery = sampleQuery + " WHERE CASE WHEN recovering THEN true ELSE pg_catalog.txid_current() IS NOT NULL END"

	nudgeAfter = 25 * time.Millisecond
	nudgeEvery = 250 * time.Millisecond
)

// tracker is the actor that samples the primary's position.
type tracker struct {
	*Rotation
	log   zerolog.Logger
	meter meter

	asking     wal.Sample
	primary    wal.Primary
	generation uint64 // of the upstream that the history is of

	unflushed wal.Sample // the oldest that replicas need and cannot yet be sent
	nudged    time.Time
}

func newTracker(r *Rotation, o Options) *tracker {
	g := &gauge{rotation: r, upstream: o.Primary, database: o.Config.Upstream.Database}
	return &tracker{Rotation: r, log: o.Log, meter: newMeter(g)}
}

// Receive implements actor.Actor.
func (t *tracker) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		t.tracker = mailbox.Self(ctx)
		t.meter.self = t.tracker
		t.meter.within(0)
	case sampleWanted:
		t.meter.within(0)
	case due:
		if t.meter.mayAsk(m) {
			t.ask()
		}
	case measured:
		t.measured(m)
	case disconnect:
		t.meter.disconnect()
	case *actor.Stopping:
		t.meter.close()
		for _, m := range t.members {
			m.usable.Store(false)
		}
	}
}

func (t *tracker) ask() {
	// The ticket is read first, so its commit lies before the position.
	t.asked.Store(false)
	t.asking = wal.Sample{Ticket: t.ledger.issued.Load(), At: time.Now()}
	sql := sampleQuery
	if t.unflushed.Ticket != 0 && time.Since(t.unflushed.At) >= nudgeAfter && time.Since(t.nudged) >= nudgeEvery {
		sql, t.nudged, t.unflushed = nudgeQuery, time.Now(), wal.Sample{}
	}
	t.meter.ask(sql)
}

func (t *tracker) measured(m measured) {
	t.meter.takeBack(m.gauge)
	err, every := m.err, period(t.config.Load())
	if err == nil {
		err = t.add(m.gauge, m.row)
	}
	if t.primary.Lost = err != nil; t.primary.Lost && !errors.Is(err, errNoCredential) {
		t.log.Debug().Err(err).Msg("cannot read the primary's log position")
		t.meter.failed(min(every, time.Second))
	} else {
		t.meter.succeeded()
	}
	switch {
	case t.asked.Load():
		t.meter.within(0)
	case t.unflushed.Ticket != 0 && !t.primary.Lost:
		t.meter.within(nudgeAfter)
	default:
		t.meter.within(every)
	}
	for _, replica := range t.members {
		replica.ref.Send(sampled{t.primary})
	}
}

func (t *tracker) add(g *gauge, row []string) error {
	if len(row) != 3 {
		return malformed(row)
	}
	insert, errInsert := wal.ParseLSN(row[1])
	flush, errFlush := wal.ParseLSN(row[2])
	if errInsert != nil || errFlush != nil {
		return malformed(row)
	}
	s := t.asking
	s.Insert, s.Flush = g.layout.EndOfRecord(insert), flush
	if t.generation != g.generation || t.primary.System != g.system {
		t.generation, t.primary, t.unflushed = g.generation, wal.Primary{System: g.system}, wal.Sample{}
	}
	t.watchFlush(s)
	t.primary.History, t.primary.Standby = t.primary.History.With(s), row[0] == "t"
	return nil
}

// watchFlush notes whether s covers a new commit, and more than has been flushed.
func (t *tracker) watchFlush(s wal.Sample) {
	fresh := s.Ticket > t.primary.History.Newest().Ticket
	switch {
	case s.Flush >= s.Insert:
		t.unflushed = wal.Sample{}
	case fresh && t.eager.Load() && t.unflushed.Insert <= s.Flush:
		t.unflushed = s
	case fresh && t.eager.Load():
		t.unflushed.Insert = s.Insert
	case t.unflushed.Insert <= s.Flush:
		t.unflushed = wal.Sample{}
	}
}
