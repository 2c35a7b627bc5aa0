package replica

import (
	"errors"
	"strconv"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/ban"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/wal"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const readingQuery = plainly + `SELECT pg_catalog.pg_is_in_recovery(),
	coalesce(pg_catalog.pg_last_wal_replay_lsn(), '0/0'),
	EXISTS (SELECT FROM pg_catalog.pg_stat_wal_receiver),
	coalesce(extract(epoch FROM pg_catalog.clock_timestamp() - pg_catalog.pg_last_xact_replay_timestamp()), -1)`

var errRestarted = errors.New("it closed a connection, and may have restarted")

// replica is the actor of one replica.
type replica struct {
	*member
	rotation *Rotation
	address  string
	events   *events.Log

	ban           ban.Ban
	banCause      error
	banTimer      *time.Timer
	banGeneration uint64

	meter   meter
	outrun  bool          // news came while the question was out
	chasing time.Duration // the wait before asking a replica that is behind again

	primary  wal.Primary
	reading  wal.Reading
	lag      time.Duration
	unknown  error // why lag is not known
	diverged bool
	settled  bool
}

func spawnReplica(ctx actor.SpawnerContext, r *Rotation, m *member, target *login.Target, o Options) {
	a := &replica{member: m, rotation: r, address: target.Hosts[0].String(), events: o.Events, unknown: wal.ErrUnmeasured}
	g := &gauge{rotation: r, database: target.Database}
	a.meter = newMeter(g)
	m.status.Store(&api.Replica{Address: a.address, State: stateUnknown})
	ctx.Spawn(mailbox.Inline(func() actor.Actor { return a }, o.Log))
	m.upstream = upstream.Spawn(ctx, upstream.Options{
		Target: target, Config: o.Config, Replica: true, Observer: observer{m.ref}, Events: o.Events, Log: o.Log,
	})
	g.upstream = m.upstream // before the first question, which the tracker's first sample brings about
}

// Receive implements actor.Actor.
func (a *replica) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		a.ref = mailbox.Self(ctx)
		a.meter.self = a.ref
		return
	case *actor.Stopping, *actor.Stopped:
		a.stop()
		return
	case sampled:
		a.sampled(m.primary)
	case due:
		if a.meter.mayAsk(m) {
			a.outrun = false
			a.meter.ask(readingQuery)
		}
	case measured:
		a.measured(m)
	case dropped:
		a.doubt(errRestarted)
		a.readSoon()
	case checkPassed:
		a.passed()
	case checkFailed:
		a.failed(m.cause)
	case banExpired:
		if m.generation == a.banGeneration {
			a.moveBan(a.ban.Expired, "its ban has expired")
		}
	case disconnect:
		a.meter.disconnect()
	}
	a.publish()
}

func (a *replica) stop() {
	a.usable.Store(false)
	a.meter.close()
	a.stopBanTimer()
}

func (a *replica) sampled(p wal.Primary) {
	a.primary, a.chasing = p, 0
	if len(p.History) == 0 {
		return // nothing to compare a reading with
	}
	if !p.Lost && a.reading.At.Before(p.History.Newest().At) {
		a.diverged = p.Diverged(a.reading)
	}
	a.readSoon()
}

func (a *replica) readSoon() {
	if a.outrun = a.meter.asking(); !a.outrun {
		a.meter.within(0)
	}
}

func (a *replica) measured(m measured) {
	a.meter.takeBack(m.gauge)
	reading, err := parseReading(m)
	c := a.rotation.config.Load()
	if err != nil {
		if a.doubt(err); errors.Is(err, errSilent) {
			a.failed(err)
		}
		a.meter.failed(period(c))
		a.meter.within(0)
		return
	}
	a.meter.succeeded()
	a.reading = reading
	if a.lag, a.unknown = a.primary.Lag(reading); a.unknown == nil && a.diverged {
		a.unknown = wal.ErrForeign
	}
	if c.Health.Interval == 0 {
		a.passed() // with checks off, nothing else would
	}
	switch newest := a.primary.History.Newest(); {
	case a.outrun:
		a.meter.within(0)
	case reading.Replayed < newest.Flush, a.rotation.eager.Load() && a.primary.History.Ticket(reading.Replayed) < newest.Ticket:
		a.chasing = min(max(a.chasing*3/2, minGap), period(c))
		a.meter.within(a.chasing)
	}
}

func parseReading(m measured) (wal.Reading, error) {
	if m.err != nil {
		return wal.Reading{}, m.err
	}
	if len(m.row) != 4 {
		return wal.Reading{}, malformed(m.row)
	}
	replayed, errPosition := wal.ParseLSN(m.row[1])
	seconds, errAge := strconv.ParseFloat(m.row[3], 64)
	if errPosition != nil || errAge != nil {
		return wal.Reading{}, malformed(m.row)
	}
	return wal.Reading{
		Replayed: replayed, System: m.gauge.system, Standby: m.row[0] == "t", Receiving: m.row[2] == "t",
		LastCommit: time.Duration(seconds * float64(time.Second)), At: time.Now(),
	}, nil
}

// doubt forgets the last reading. A replica that restarts may replay from an
// earlier position than it had reached.
func (a *replica) doubt(why error) { a.reading, a.unknown = wal.Reading{}, why }
