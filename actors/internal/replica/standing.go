package replica

import (
	"fmt"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/ban"
)

// The values of api.Replica.State. Only a healthy replica serves.
const (
	stateHealthy = "healthy"
	stateLagging = "lagging"
	stateBanned  = "banned"
	stateUnknown = "unknown"
)

func (a *replica) passed() {
	needed := a.rotation.config.Load().Health.RecoverAfter
	a.moveBan(func() { a.ban.Passed(needed) }, "its checks pass again")
	if a.reading.At.IsZero() && len(a.primary.History) > 0 {
		a.meter.succeeded()
		a.readSoon()
	}
}

func (a *replica) failed(cause error) {
	a.banCause = cause
	a.doubt(cause)
	a.moveBan(func() { a.ban.Failed(!a.rotation.anyUsable(a.member)) }, cause.Error())
}

// moveBan applies an event to the ban, and performs what a transition calls for.
func (a *replica) moveBan(event func(), why string) {
	before := a.ban.State()
	if event(); a.ban.State() == before {
		return
	}
	a.stopBanTimer()
	switch a.ban.State() {
	case ban.Banned:
		a.banTimer = a.ref.After(a.rotation.config.Load().Health.BanTimeout, banExpired{a.banGeneration})
		a.record("is banned: " + why)
	case ban.Lifted:
		a.record("has its ban lifted: " + why)
	case ban.Clear:
		a.record("is back: " + why)
	}
}

func (a *replica) stopBanTimer() {
	if a.banTimer != nil {
		a.banTimer.Stop()
	}
	a.banGeneration++
}

// publish tells Pick how the replica stands.
func (a *replica) publish() {
	if !a.rotation.anyUsable(a.member) {
		a.moveBan(a.ban.Stranded, "no replica is usable")
	}
	status := a.describe()
	healthy, ticket := status.State == stateHealthy, uint64(0)
	if healthy {
		ticket = a.primary.History.Ticket(a.reading.Replayed)
	}
	a.replayed.Store(ticket)
	a.usable.Store(healthy)

	if before := a.status.Swap(status); before.State != status.State && a.ban.State() == ban.Clear {
		a.announce(status)
	}
	if !a.settled && (a.ban.State() != ban.Clear || healthy && (ticket > 0 || !a.rotation.eager.Load())) {
		if a.settled = true; a.rotation.cold.Add(-1) == 0 {
			a.rotation.finishWarm()
		}
	}
}

func (a *replica) describe() *api.Replica {
	s := &api.Replica{Address: a.address}
	if a.unknown == nil {
		s.LagSeconds = new(a.lag.Seconds())
	}
	switch limit := a.rotation.config.Load().MaxReplicaLag; {
	case a.ban.State() == ban.Banned:
		s.State, s.Error = stateBanned, a.banCause.Error()
	case a.ban.State() == ban.Lifted:
		s.State, s.Error = stateUnknown, a.banCause.Error()
	case a.unknown != nil:
		s.State, s.Error = stateUnknown, a.unknown.Error()
	case limit > 0 && a.lag > limit:
		s.State = stateLagging
	default:
		s.State = stateHealthy
	}
	return s
}

func (a *replica) announce(s *api.Replica) {
	switch s.State {
	case stateHealthy:
		a.record("serves reads")
	case stateLagging:
		a.record(fmt.Sprintf("is skipped: it lags by %s", a.lag.Round(time.Millisecond)))
	default:
		a.record("is skipped: " + s.Error)
	}
}

func (a *replica) record(what string) { a.events.Record("replica", "replica "+a.address+" "+what) }
