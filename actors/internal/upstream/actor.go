package upstream

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/breaker"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// serverIdleLimit is how long a server above min_pool_size may go unused.
const serverIdleLimit = 10 * time.Minute

// host is the actor's state. It is also the driver of its pools.
type host struct {
	*Upstream
	end      context.CancelFunc
	config   *config.Project
	replica  bool
	wakeGate Gate
	observer Observer
	events   *events.Log
	log      zerolog.Logger

	route   route
	pools   *pool.Set
	breaker breaker.Breaker
	health  health
	usage   usage

	calls   map[*call]struct{} // Connects and Opens under way
	pausers []pause
	asleep  bool
	standby bool
	stopped bool

	tick, expiry, nextCheck, cooldown, exit alarm
	scratch                                 [1]byte
}

// route is where the upstream's URL has been found to lead.
type route struct {
	target  *login.Target
	current int        // index of the host in use
	address netip.Addr // of the latest connection
	role    role
}

// usage is what clients have done with the upstream.
type usage struct {
	loans  uint64
	waited time.Duration
	recent bool // used since last was brought up to date, which spares a loan the clock
	last   time.Time
}

func (u *usage) lastUsed() time.Time {
	if u.recent {
		u.recent, u.last = false, time.Now()
	}
	return u.last
}

func newHost(u *Upstream, o Options, end context.CancelFunc) *host {
	h := &host{
		Upstream: u, end: end, config: o.Config, replica: o.Replica, wakeGate: o.Gate,
		observer: o.Observer, events: o.Events, log: o.Log,
		route: route{target: cmp.Or(o.Target, o.Config.Upstream)},
		calls: map[*call]struct{}{},
	}
	if h.events == nil {
		h.events = events.New(o.Log)
	}
	h.pools = pool.New(h, limits(o.Config))
	h.tick.ring, h.expiry.ring = h.ticked, h.expire
	h.nextCheck.ring, h.cooldown.ring = h.checkDue, h.cooled
	h.exit.ring = func() { u.ref.Stop() }
	return h
}

func limits(c *config.Project) pool.Limits {
	l := pool.Limits{
		Size: c.PoolSize, Min: c.MinPoolSize, Total: c.MaxServers,
		QueueTimeout: c.QueueTimeout, CloseAfter: serverIdleLimit,
	}
	if c.Health.Interval > 0 {
		l.CheckAfter = c.Health.ConnectionInterval
	}
	return l
}

// Receive implements actor.Actor.
func (h *host) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *Ticket:
		h.acquire(m)
	case *Server:
		h.release(m)
	case *stir:
		h.stirred(m)
	case *actor.Started:
		h.ref = mailbox.Self(ctx)
		h.scheduleCheck()
	case *actor.Stopping:
		h.shutDown()
	default:
		h.handle(m)
		h.review()
	}
}

func (h *host) handle(message any) {
	switch m := message.(type) {
	case withdraw:
		h.withdraw(m.ticket)
	case abandon:
		h.abandon(m.ticket)
	case dirtied:
		h.reset(m.server)
	case discarded:
		h.discard(m.server, m.parting)
	case donated:
		h.adopt(m)
	case dialed:
		h.dialed(m)
	case tended:
		h.tended(m)
	case closed:
		h.pools.Closed(m.slot)
	case checked:
		h.checked(m.check, m.outcome)
	case revisited:
		h.revisited(m.silent)
	case rang:
		m.deliver()
	default:
		h.obey(message)
	}
}

func (h *host) obey(message any) {
	switch m := message.(type) {
	case callBegan:
		h.callBegan(m.call)
	case callEnded:
		h.callEnded(m.call, m.outcome)
	case bridged:
		h.bridged(m)
	case makeRoom:
		h.makeRoom(m.reply)
	case trySleep:
		m.reply <- h.trySleep(m.idleFor)
	case woke:
		h.woke()
	case pause:
		h.pause(m)
	case resume:
		h.resume()
	case reconnect:
		h.startAfresh()
	case standBy:
		h.standBy(m.on)
	case forget:
		h.forget(m.account)
	case reconfigure:
		h.reconfigure(m.config)
	case report:
		m.reply <- h.status()
	case stop:
		h.stop()
	}
}

// review sets the timers that the pools now need, and answers whoever waits for
// them to run empty.
func (h *host) review() {
	if h.life.Err() != nil {
		return
	}
	if !h.tick.isSet() && h.pools.NeedsTicks() {
		h.set(&h.tick, h.tickLength())
	}
	if !h.expiry.isSet() {
		if at, ok := h.pools.Deadline(); ok {
			h.set(&h.expiry, at-h.now())
		}
	}
	if len(h.pausers) > 0 && h.drained() {
		h.answerPausers(nil)
	}
	if h.stopped && !h.exit.isSet() && len(h.pools.Slots()) == 0 {
		h.set(&h.exit, linger)
	}
}

func (h *host) tickLength() time.Duration {
	if every := h.config.Health.ConnectionInterval; every > 0 {
		return min(max(every/4, 10*time.Millisecond), time.Second)
	}
	return time.Second
}

func (h *host) ticked() {
	h.usage.lastUsed()
	h.pools.SetDormant(h.sleeping() || h.stopped || h.standby)
	h.pools.Tick(h.now())
}

// gate returns nil unless the database can sleep.
func (h *host) gate() Gate {
	if h.config.Wake == nil {
		return nil
	}
	return h.wakeGate
}

func (h *host) sleeping() bool {
	gate := h.gate()
	return h.asleep || gate != nil && gate.Asleep()
}

func (h *host) currentHost() login.Host { return h.route.target.Hosts[h.route.current] }

// record notes a transition. A replica's own actor tells its story, so its
// upstream stays silent.
func (h *host) record(kind, message string) {
	if !h.replica {
		h.events.Record(kind, message)
	}
}
