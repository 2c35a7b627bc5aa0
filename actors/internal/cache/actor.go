package cache

import (
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
)

// holdLimit is how long misses wait for the listener and the stream to start.
const holdLimit = 2 * time.Second

// keeper is the actor. An entry made before the listener or the stream is in
// force could miss its invalidation, so it holds misses back while they start.
type keeper struct {
	db       *Database
	settings *settings // those that the listener and the stream were started for
	flights  flights
	listener listener
	follower follower

	held      []*Miss
	holdTimer alarm

	home     *Standing // nil unless it relies on a home node
	homeLate bool      // misses wait for it no longer
	edges    []*edge
}

// Receive implements actor.Actor.
func (k *keeper) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *Miss:
		k.admit(m)
		k.report()
	case left:
		k.leave(m.who)
	case fetched:
		k.flights.fetched(m.flight, m.hit)
	case stored:
		k.listener.needFor(m.fill.miss.Policy.freshness().Life())
		k.flights.stored(m.fill.flight, m.result)
	case abandoned:
		k.flights.abandoned(m.fill, m.retry)
	case overdue:
		k.flights.overdue(m.flight)
	case *actor.Started:
		k.start(mailbox.Self(ctx))
	case stop:
		ctx.Stop(ctx.Self())
	case *actor.Stopping:
		k.stop()
	default:
		k.tend(m)
		k.release()
		k.report()
	}
}

// tend handles what concerns the listener and the stream.
func (k *keeper) tend(message any) {
	switch m := message.(type) {
	case *notify.Notification:
		tables := tablesNamed(m.Payload)
		k.db.heard(tables, len(tables) == 0)
	case *notify.Synced:
		k.listener.synced(m.Err)
	case *notify.Lost:
		k.listener.lost(m.Err)
	case listenerDue:
		k.listener.due(m.generation, len(k.flights.byClient) > 0 || len(k.edges) > 0)
	case streamChanged:
		k.follower.changed(m)
	case heldTooLong:
		if k.holdTimer.rang(m.generation) {
			k.listener.late()
			k.follower.late()
			k.homeLate = true
		}
	case reconfigured:
		k.reconfigure()
	case disconnect:
		k.listener.stop()
		k.follower.stop()
	case woke:
		k.listener.resume()
		k.resumeStream()
		k.watchForEdges()
	case rely:
		k.rely(m.standing)
	case edgeCame:
		k.edges = append(k.edges, m.edge)
		k.watchForEdges()
	case edgeWent:
		k.edges = slices.DeleteFunc(k.edges, func(e *edge) bool { return e == m.edge })
	}
}

func (k *keeper) start(self mailbox.Ref) {
	k.settings = k.db.settings.Load()
	k.flights = newFlights(k.db, self)
	k.listener = listener{db: k.db, self: self}
	k.follower = follower{db: k.db, self: self}
	k.rely(k.db.options.Standing)
}

// resumeStream starts the stream unasked if it was in use, or is sure to be.
func (k *keeper) resumeStream() {
	s := k.settings
	if k.home == nil && s.mode == config.InvalidateStream && (k.follower.used || s.fallback.Enabled && s.service.User != "") {
		k.follower.start(s.service, k.listener.account)
	}
}

func (k *keeper) reconfigure() {
	old := k.settings
	k.settings = k.db.settings.Load()
	if k.settings.space != old.space {
		k.listener.stop()
	}
	if k.settings.space != old.space || !k.settings.service.Equal(old.service) {
		k.follower.stop()
	}
	k.rely(k.home)
}

func (k *keeper) admit(m *Miss) {
	life := m.Policy.freshness().Life()
	if life <= 0 {
		k.flights.decline(m)
		return
	}
	if k.watch(m.Account, life); !k.starting() {
		k.pass(m)
		return
	}
	if k.held = append(k.held, m); len(k.held) == 1 {
		k.holdTimer.set(k.flights.self, holdLimit, func(g uint64) any { return heldTooLong{g} })
	}
}

// watch sees to it that writes from outside are heard for an entry with that life.
func (k *keeper) watch(a *account.Account, life time.Duration) {
	switch {
	case k.awaitsHome():
		k.db.options.OnPending(a)
	case k.home == nil && k.settings.mode != config.InvalidateTTL:
		k.listener.want(a, life)
		if k.settings.mode == config.InvalidateStream {
			k.follower.start(k.settings.service, a)
		}
	}
}

func (k *keeper) starting() bool {
	if k.home != nil {
		return k.awaitsHome() && !k.homeLate
	}
	return k.listener.state == starting || k.follower.state == starting
}

func (k *keeper) pass(m *Miss) {
	unwatched := k.home == nil && k.settings.mode == config.InvalidateStream && k.follower.state != up
	if k.db.Bypass() != "" || unwatched || k.awaitsHome() {
		k.flights.decline(m)
		return
	}
	k.listener.filling()
	k.flights.join(m)
}

// release lets the held misses go once nothing is starting.
func (k *keeper) release() {
	if len(k.held) == 0 || k.starting() {
		return
	}
	k.holdTimer.stop()
	for _, m := range k.held {
		k.pass(m)
	}
	k.held = nil
}

func (k *keeper) leave(who mailbox.Ref) {
	k.held = slices.DeleteFunc(k.held, func(m *Miss) bool {
		if m.ReplyTo == who {
			k.flights.decline(m)
		}
		return m.ReplyTo == who
	})
	k.flights.leave(who)
}

// stop also runs when the actor fails, after which nobody would hear of writes
// from outside, so it leaves a cache that always misses.
func (k *keeper) stop() {
	k.db.stopped.Store(true)
	k.db.space().Close()
	k.listener.stop()
	k.follower.stop()
	k.holdTimer.stop()
	for _, m := range k.held {
		k.flights.decline(m)
	}
	k.held = nil
	k.flights.disbandAll()
}

// phase is the state of the listener or of the stream.
type phase uint8

const (
	off      phase = iota // not needed, or the database sleeps
	starting              // misses wait for it
	slow                  // still starting, and misses wait no longer
	up
	down // failed; it is tried again
)

// alarm is a timer whose message is ignored once it was stopped or set again.
type alarm struct {
	timer      *time.Timer
	generation uint64
}

func (a *alarm) set(to mailbox.Ref, d time.Duration, message func(generation uint64) any) {
	a.stop()
	a.timer = to.After(d, message(a.generation))
}

func (a *alarm) stop() {
	a.generation++
	if a.timer != nil {
		a.timer.Stop()
	}
}

func (a *alarm) rang(generation uint64) bool { return generation == a.generation }
