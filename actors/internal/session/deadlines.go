package session

import (
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	// leavingGrace lets a quick request finish whose client did not wait for the
	// answer, as it would on PostgreSQL. A slower one is cancelled.
	leavingGrace = 250 * time.Millisecond
	// cancelGrace is how long a server has to obey the cancel of a query_timeout.
	cancelGrace = 2 * time.Second

	codeIdleTimeout = "57P05"
)

// timing is a session's clocks. It has one timer, which is set only when a
// deadline comes before it, so a busy session seldom touches it.
type timing struct {
	connected time.Duration
	active    time.Duration // when the client last sent a request or was told ready
	left      time.Duration // when the client went away
	timedOut  time.Duration // when query_timeout cancelled the running request
	cancels   int           // on their way to the server

	timer *time.Timer
	rings time.Duration // 0 if it is not set
}

// deadline returns when something is next overdue, or 0.
func (s *session) deadline() time.Duration {
	c, l := s.project.Config.Load(), s.link
	holder := s.server != nil && !s.server.relayed()
	switch {
	case s.life == leaving:
		return s.left + leavingGrace
	case s.work.waiting == forServer, s.work.waiting == forCache:
		return s.work.head.due
	case l != nil && l.owed.Working() && s.timedOut != 0:
		return s.timedOut + cancelGrace
	case l != nil && l.owed.Working():
		if c.QueryTimeout > 0 && !s.server.relayed() {
			return l.progress + c.QueryTimeout
		}
	case c.ClientIdleTimeout > 0 && s.work.waiting == forNothing && (holder || !c.IdleHoldersOnly && !s.atHome()):
		return s.active + c.ClientIdleTimeout
	}
	return 0
}

func (s *session) watchDeadline() {
	at := s.deadline()
	if at == 0 || s.rings != 0 && s.rings <= at {
		return
	}
	if s.rings = at; s.timer == nil {
		s.timer = s.self.After(at-s.work.now, alarm{})
	} else {
		s.timer.Reset(at - s.work.now)
	}
}

func (s *session) checkDeadline() {
	s.rings = 0
	c := s.project.Config.Load()
	switch at := s.deadline(); {
	case at == 0 || at > s.work.now:
	case s.life == leaving:
		s.end(clientClosed, nil)
	case s.work.waiting == forServer:
		s.leaveQueueForSpare()
	case s.work.waiting == forCache:
		s.keepFollowing()
	case s.link == nil || !s.link.owed.Working():
		s.end(idleTooLong, idleTimedOut(c.ClientIdleTimeout))
	case s.timedOut == 0:
		s.timedOut = s.work.now
		s.cancelOnServer(nil)
	default:
		s.end(serverLost, queryTimedOut(c.QueryTimeout).WithHint("The server did not answer the cancel either."))
	}
}

func queryTimedOut(limit time.Duration) *wire.Error {
	return wire.Errorf(wire.CodeCanceled, "canceling statement due to query_timeout (%s)", limit)
}

func idleTimedOut(limit time.Duration) *wire.Error {
	return wire.Errorf(codeIdleTimeout, "terminating connection due to client_idle_timeout (%s)", limit)
}
