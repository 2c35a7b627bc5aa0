package project

import (
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/parking"
	"github.com/pgbeamd/pgbeamd/wire"
)

// keeper is the actor's state. A parked project is this and its handle, so whatever is large
// hangs off a pointer that is nil then.
type keeper struct {
	*Project
	config *config.Project

	clients   []*client // from admission on
	parking   parking.Machine
	parkTimer *time.Timer
	services  *services // nil while parked, and after a collapse until the next client
	history   *history  // nil before the first client
	sleeper   *sleeper  // nil without [wake]

	paused   bool
	draining bool
	drainers []chan<- error
}

// Receive implements actor.Actor.
func (k *keeper) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case arrived:
		m.reply <- k.admit(ctx, m)
	case proved:
		m.reply <- k.enroll(ctx, m)
	case welcomed:
		k.startSession(ctx, m)
	case bridged:
		k.startBridge(ctx, m)
	case left:
		k.remove(m.client)
	case findSession:
		m.reply <- m.client.session
	case parkDue:
		k.live(k.parking.Expired(m.generation))
	case tidyDue:
		k.tidy(m.services)
	case globalEvent:
		k.actGlobally(m)
	case began:
		k.configureSleep(nil)
	case *actor.Terminated:
		if k.services != nil {
			delete(k.services.vital, m.Who.Id)
		}
	case *actor.Stopping:
		k.shutDown()
	case *actor.Stopped:
		close(k.done)
	default:
		if !k.handleSleep(m) && !k.handlePeer(ctx) {
			k.obey(ctx)
		}
	}
}

// handlePeer reports whether the message was one that only a node with peers gets.
func (k *keeper) handlePeer(ctx actor.Context) bool {
	switch m := ctx.Message().(type) {
	case linksChanged:
		k.reroute(ctx)
	case reviewStanding:
		k.reviewStanding()
	case relayed:
		k.startRelayed(ctx, m)
	case guestArrived:
		m.reply <- k.admitGuest(ctx, m.database)
	case guestLeft:
		k.dismissGuest(m)
	case idleAsked:
		m.reply <- k.idle()
	case yieldAsked:
		m.reply <- k.standAside(m.idleFor)
	case toldRunning:
		k.hearOfWake()
	default:
		return k.handleSource(m)
	}
	return true
}

func (k *keeper) obey(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case look:
		m.reply <- k.view(m.withClients)
	case setPaused:
		k.setPaused(m.paused)
		m.reply <- k.services
	case reconfigure:
		k.reconfigure(ctx, m.config)
		m.reply <- nil
	case reconnect:
		k.reconnect()
		m.reply <- nil
	case park:
		m.reply <- k.parkNow()
	case drain:
		k.drain(m.reply)
	case evict:
		k.evict()
		m.reply <- k.services
	case stop:
		k.shutDown()
		ctx.Stop(ctx.Self())
	}
}

// HandleFailure implements actor.SupervisorStrategy. A session that panics ends alone. Any other
// child leaves the sessions waiting for answers that will never come, so they are ended too,
// and the next client starts afresh.
func (k *keeper) HandleFailure(_ *actor.ActorSystem, s actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, _, _ any) {
	s.StopChildren(child)
	if k.services == nil || !k.services.vital[child.Id] {
		return
	}
	k.events.Record("project", "an internal fault ended every connection")
	k.killClients(errCollapsed)
	k.dismantle()
}

var errCollapsed = wire.Unavailable(errors.New("an internal fault in pgbeamd")).Fatal()

func (k *keeper) evict() {
	k.draining = true
	k.killClients(wire.AdminShutdown())
}

func (k *keeper) shutDown() {
	k.evict()
	k.dismantle()
	k.dropSleeper(wire.AdminShutdown())
	stopTimer(&k.parkTimer)
}

func stopTimer(t **time.Timer) {
	if *t != nil {
		(*t).Stop()
		*t = nil
	}
}
