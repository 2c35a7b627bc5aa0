package compute

import (
	"errors"
	"slices"
	"testing"
	"time"
)

var (
	policy    = Policy{SleepAfter: time.Minute, Grace: 30 * time.Second, MaxWaiters: 3}
	dawn      = time.Unix(0, 0)
	errBroken = errors.New("broken")
)

// script is a machine under test, with a way to check each step.
type script struct {
	Machine[string]
	t *testing.T
}

func discovered(t *testing.T, running bool) *script {
	s := &script{t: t}
	s.expect(s.Configured(policy, false), Unknown, Discover, nil)
	s.Discovered(s.Generation(), running, dawn)
	return s
}

func (s *script) expect(e Effects[string], state State, order Order, err error, answered ...string) {
	s.t.Helper()
	if s.State() != state || e.Order != order || !slices.Equal(e.Answered, answered) || len(answered) > 0 && !errors.Is(e.Err, err) {
		s.t.Fatalf("%v with %+v; want %v, order %d, and %v told %v", s.State(), e, state, order, answered, err)
	}
}

func TestManyClientsShareOneWake(t *testing.T) {
	s := discovered(t, false)
	s.expect(s.Needed("a"), Waking, Start, nil)
	s.expect(s.Needed("b"), Waking, Nothing, nil)
	s.expect(s.Needed("c"), Waking, Nothing, nil)
	s.expect(s.Needed("d"), Waking, Nothing, ErrCrowded, "d")
	s.Left("b")
	s.expect(s.Started(s.Generation(), nil, dawn), Running, ArmSweep, nil, "a", "c")
	s.expect(s.Needed("e"), Running, Nothing, nil, "e")
	s.expect(s.Lost("e"), Waking, Start, nil)
}

func TestTheNextClientTriesAgain(t *testing.T) {
	s := discovered(t, false)
	s.expect(s.Needed("a"), Waking, Start, nil)
	s.expect(s.Started(s.Generation(), errBroken, dawn), Sleeping, ArmSweep, errBroken, "a")
	s.expect(s.Needed("b"), Waking, Start, nil)
}

func TestADatabaseThatComesUpLateIsNoticed(t *testing.T) {
	s := discovered(t, false)
	s.Needed("a")
	s.Started(s.Generation(), errBroken, dawn)
	s.expect(s.Swept(s.Generation(), dawn), Sleeping, Discover, nil)
	s.expect(s.Discovered(s.Generation(), false, dawn), Sleeping, ArmSweep, nil)
	s.expect(s.Swept(s.Generation(), dawn), Sleeping, Discover, nil)
	s.expect(s.Discovered(s.Generation(), true, dawn), Running, ArmSweep, nil)
}

func TestTheSweepRespectsGraceAndUse(t *testing.T) {
	s := discovered(t, true)
	s.expect(s.Swept(s.Generation(), dawn.Add(29*time.Second)), Running, ArmSweep, nil)
	s.expect(s.Swept(s.Generation(), dawn.Add(time.Hour)), Running, Quiesce, nil)
	s.expect(s.Quiesced(false), Running, ArmSweep, nil)
	s.expect(s.Swept(s.Generation(), dawn.Add(time.Hour)), Running, Quiesce, nil)
	s.expect(s.Quiesced(true), Stopping, Stop, nil)
	s.expect(s.Stopped(s.Generation(), nil), Sleeping, Nothing, nil)
}

func TestAClientWaitsOutAStop(t *testing.T) {
	s := discovered(t, true)
	s.expect(s.SleepAsked("operator"), Running, Quiesce, nil)
	s.expect(s.Quiesced(true), Stopping, Stop, nil)
	s.expect(s.Needed("a"), Stopping, Nothing, nil)
	s.expect(s.Stopped(s.Generation(), nil), Waking, Start, nil, "operator")
	s.expect(s.Started(s.Generation(), nil, dawn), Running, ArmSweep, nil, "a")
}

func TestAPinnedDatabaseHasNoTimer(t *testing.T) {
	s := discovered(t, true)
	sweep, pinned := s.Generation(), policy
	pinned.Pinned = true
	s.expect(s.Configured(pinned, false), Running, Nothing, nil)
	s.expect(s.Swept(sweep, dawn.Add(time.Hour)), Running, Nothing, nil)
	s.expect(s.SleepAsked("operator"), Running, Nothing, ErrPinned, "operator")
	s.expect(s.Configured(policy, false), Running, ArmSweep, nil)
}
