package project

import (
	"errors"
	"fmt"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/compute"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/wake"
)

var errNoWake = fmt.Errorf("%w: the project has no [wake]", api.ErrConflict)

// spareWaiters is room for waiters that are no clients, such as operators.
const spareWaiters = 64

// sleeper is the compute machine, with what the actor needs to carry out its orders.
type sleeper struct {
	machine compute.Machine[waiter]
	turn    wake.Turn
	timer   *time.Timer
	pinned  bool
	idleFor time.Duration // that the latest stop asked for
	told    bool          // the event at hand is a peer's word

	// What the actor last acted on.
	state      compute.State
	since      time.Time
	generation uint64

	// lastUsed is the latest query that the current upstream knows nothing of. A daemon
	// that has just started assumes one.
	lastUsed time.Time

	wakes, failures, sleeps uint64
}

func (s *sleeper) used(at time.Time) {
	if s != nil && at.After(s.lastUsed) {
		s.lastUsed = at
	}
}

// handleSleep reports whether the message was one for the compute machine.
func (k *keeper) handleSleep(message any) bool {
	s := k.sleeper
	if s == nil {
		return answerWithoutWake(message)
	}
	switch m := message.(type) {
	case needed:
		if m.lost {
			k.perform(s.machine.Lost(m.waiter))
		} else {
			k.perform(s.machine.Needed(m.waiter))
		}
	case wakeAsked:
		k.perform(s.machine.Lost(m.waiter)) // an operator asks because of a doubt
	case sleepAsked:
		k.perform(s.machine.SleepAsked(m.waiter))
	case gaveUp:
		s.machine.Left(m.waiter)
	case setPinned:
		k.setPinned(m.pinned)
		m.reply <- nil
	case outcome:
		if m.sleeper == s { // [wake] may have been removed and added again
			k.learn(m.message)
		}
	default:
		return false
	}
	return true
}

func answerWithoutWake(message any) bool {
	switch m := message.(type) {
	case needed:
		m.waiter <- nil
	case wakeAsked:
		m.waiter <- errNoWake
	case sleepAsked:
		m.waiter <- errNoWake
	case setPinned:
		m.reply <- errNoWake
	default:
		return false
	}
	return true
}

// learn passes the outcome of an order to the machine.
func (k *keeper) learn(message any) {
	s, now := k.sleeper, time.Now()
	switch m := message.(type) {
	case sweepDue:
		k.sweep(m.generation)
	case polled:
		s.used(m.lastUsed)
		k.perform(s.machine.Swept(m.generation, now))
	case discovered:
		was := s.state
		if k.perform(s.machine.Discovered(m.generation, m.running, now)); s.state != was {
			k.events.Record("compute", "found the database "+s.state.String())
		}
	case started:
		k.recordStart(m, now.Sub(s.since))
		k.perform(s.machine.Started(m.generation, m.err, now))
	case stopped:
		if m.err == nil {
			s.sleeps++
			k.events.Record("compute", "the database is sleeping")
		} else {
			k.events.Record("compute", "the database could not be stopped: "+m.err.Error())
		}
		k.perform(s.machine.Stopped(m.generation, m.err))
	}
}

func (k *keeper) recordStart(m started, took time.Duration) {
	switch s := k.sleeper; {
	case m.err != nil:
		s.failures++
		k.events.Record("compute", "the database could not be woken: "+m.err.Error())
	case m.by != "":
		k.events.Record("compute", "the database is running, says "+m.by)
	case m.called:
		s.wakes++
		k.events.Record("compute", fmt.Sprintf("the database is running, woken in %v", took.Round(time.Millisecond)))
	default:
		k.events.Record("compute", "the database was running already")
	}
}

// configureSleep follows [wake] as it appears, changes or goes. old is nil at the start.
func (k *keeper) configureSleep(old *config.Project) {
	settings := k.config.Wake
	switch {
	case settings == nil:
		k.dropSleeper(nil)
		return
	case k.sleeper == nil:
		k.sleeper = &sleeper{pinned: settings.Pinned, lastUsed: time.Now()}
	case settings.Pinned != old.Wake.Pinned:
		k.sleeper.pinned = settings.Pinned // an operator's pin outlasts any other change
	}
	k.applyPolicy(old != nil && !old.Upstream.Equal(k.config.Upstream))
}

func (k *keeper) setPinned(pinned bool) {
	if k.sleeper.pinned == pinned {
		return
	}
	k.sleeper.pinned = pinned
	if pinned {
		k.events.Record("compute", "pinned")
	} else {
		k.events.Record("compute", "unpinned")
	}
	k.applyPolicy(false)
}

func (k *keeper) applyPolicy(moved bool) {
	if k.sleeper == nil {
		return
	}
	k.perform(k.sleeper.machine.Configured(compute.Policy{
		SleepAfter: k.config.Wake.SleepAfter, Grace: k.config.Wake.Grace, Pinned: k.sleeper.pinned || k.draining,
		MaxWaiters: k.config.MaxClients + k.config.MaxServers + spareWaiters,
	}, moved))
}

// dropSleeper leaves the database as it is, and gives everyone who waits for it the same answer.
func (k *keeper) dropSleeper(answer error) {
	s := k.sleeper
	if s == nil {
		return
	}
	k.sleeper = nil
	stopTimer(&s.timer)
	k.openGate()
	for _, w := range s.machine.Abandoned() {
		w <- answer
	}
}

// conflictOr marks the machine's refusals of an operator as such.
func conflictOr(err error) error {
	if errors.Is(err, compute.ErrInUse) || errors.Is(err, compute.ErrPinned) {
		return fmt.Errorf("%w: %w", api.ErrConflict, err)
	}
	return err
}
