package compute

import (
	"slices"
	"time"
)

// looksAfterFailure is how many sweeps look for a database whose wake failed. It may come up
// late, and would otherwise run unnoticed for ever.
const looksAfterFailure = 5

// Machine is the life of one database. W identifies a waiter. The zero value is Unknown and
// waits for Configured.
type Machine[W comparable] struct {
	state      State
	policy     Policy
	generation uint64
	wokeAt     time.Time
	looksLeft  int
	waiters    []W // for Running; empty unless Waking or Stopping
	sleepers   []W // for the end of the Stop
}

// State returns the current state.
func (m *Machine[W]) State() State { return m.state }

// Generation names the only outstanding order whose outcome still counts.
func (m *Machine[W]) Generation() uint64 { return m.generation }

// Configured records the first policy or a new one. moved says that the settings may now
// name another database.
func (m *Machine[W]) Configured(policy Policy, moved bool) Effects[W] {
	m.policy = policy
	switch {
	case m.state == Waking || m.state == Stopping:
		return Effects[W]{}
	case m.state == Unknown || moved:
		return m.enter(Unknown, Discover)
	case m.state == Running:
		return m.keepRunning()
	default:
		return Effects[W]{}
	}
}

// Discovered records the outcome of Discover.
func (m *Machine[W]) Discovered(generation uint64, running bool, now time.Time) Effects[W] {
	switch {
	case generation != m.generation:
		return Effects[W]{}
	case running:
		m.wokeAt = now
		return m.keepRunning()
	case m.looksLeft > 0:
		return m.enter(Sleeping, ArmSweep)
	default:
		return m.enter(Sleeping, Nothing)
	}
}

// Needed records that w wants to dial the database.
func (m *Machine[W]) Needed(w W) Effects[W] {
	if m.state == Running {
		return answer(w, nil)
	}
	return m.Lost(w)
}

// Lost records that w dialled the database and found it gone.
func (m *Machine[W]) Lost(w W) Effects[W] {
	if len(m.waiters) >= m.policy.MaxWaiters {
		return answer(w, ErrCrowded)
	}
	m.waiters = append(m.waiters, w)
	if m.state == Waking || m.state == Stopping {
		return Effects[W]{}
	}
	return m.enter(Waking, Start)
}

// Left records that w waits no longer. A wake goes on without it.
func (m *Machine[W]) Left(w W) {
	gone := func(other W) bool { return other == w }
	m.waiters = slices.DeleteFunc(m.waiters, gone)
	m.sleepers = slices.DeleteFunc(m.sleepers, gone)
}

// Started records the outcome of Start, which is the answer for every waiter.
func (m *Machine[W]) Started(generation uint64, err error, now time.Time) Effects[W] {
	if generation != m.generation {
		return Effects[W]{}
	}
	var e Effects[W]
	if err == nil {
		m.wokeAt = now
		e = m.keepRunning()
	} else {
		m.looksLeft = looksAfterFailure
		e = m.enter(Sleeping, ArmSweep)
	}
	e.Answered, e.Err, m.waiters = m.waiters, err, nil
	return e
}

// Swept records that the timer of ArmSweep ran out.
func (m *Machine[W]) Swept(generation uint64, now time.Time) Effects[W] {
	switch {
	case generation != m.generation:
		return Effects[W]{}
	case m.state == Sleeping:
		m.looksLeft--
		return m.enter(Sleeping, Discover)
	case now.Sub(m.wokeAt) < m.policy.Grace:
		return m.keepRunning()
	default:
		return Effects[W]{Order: Quiesce, IdleFor: m.policy.SleepAfter}
	}
}

// SleepAsked records that w wants the database stopped now, however lately it was used.
func (m *Machine[W]) SleepAsked(w W) Effects[W] {
	switch {
	case m.state == Sleeping:
		return answer(w, nil)
	case m.state == Waking:
		return answer(w, ErrInUse)
	case m.policy.Pinned:
		return answer(w, ErrPinned)
	case len(m.sleepers) >= m.policy.MaxWaiters:
		return answer(w, ErrCrowded)
	}
	m.sleepers = append(m.sleepers, w)
	if m.state == Stopping {
		return Effects[W]{}
	}
	return Effects[W]{Order: Quiesce}
}

// Quiesced records the outcome of Quiesce.
func (m *Machine[W]) Quiesced(quiet bool) Effects[W] {
	if quiet {
		return m.enter(Stopping, Stop)
	}
	var e Effects[W]
	if m.state == Running {
		e = m.keepRunning()
	}
	e.Answered, e.Err, m.sleepers = m.sleepers, ErrInUse, nil
	return e
}

// Stopped records the outcome of Stop. After a failure the next sweep tries again.
func (m *Machine[W]) Stopped(generation uint64, err error) Effects[W] {
	var e Effects[W]
	switch {
	case generation != m.generation:
		return e
	case len(m.waiters) > 0:
		e = m.enter(Waking, Start)
	case err != nil:
		e = m.keepRunning()
	default:
		e = m.enter(Sleeping, Nothing)
	}
	e.Answered, e.Err, m.sleepers = m.sleepers, err, nil
	return e
}

// Abandoned ends the machine. It returns everyone who still waits.
func (m *Machine[W]) Abandoned() []W {
	waiting := slices.Concat(m.waiters, m.sleepers)
	m.waiters, m.sleepers = nil, nil
	m.enter(Unknown, Nothing)
	return waiting
}

func (m *Machine[W]) keepRunning() Effects[W] {
	m.looksLeft = 0
	if m.policy.Pinned || m.policy.SleepAfter == 0 {
		return m.enter(Running, Nothing)
	}
	return m.enter(Running, ArmSweep)
}

// enter voids whatever order was outstanding.
func (m *Machine[W]) enter(state State, order Order) Effects[W] {
	m.state = state
	m.generation++
	return Effects[W]{Order: order}
}

func answer[W any](w W, err error) Effects[W] { return Effects[W]{Answered: []W{w}, Err: err} }
