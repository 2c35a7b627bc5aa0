package session

import (
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/wire"
)

// reason is why a session ended.
type reason string

const (
	clientClosed     reason = "client closed"
	refreshed        reason = "refresh done"
	drained          reason = "drained"
	killed           reason = "killed"
	stopped          reason = "actor stopped"
	refused          reason = "request refused"
	overLimit        reason = "limit exceeded"
	idleTooLong      reason = "idle too long"
	protocolViolated reason = "protocol violation"
	restoreFailed    reason = "settings could not be restored"
	serverLost       reason = "server lost"
	listenerLost     reason = "listening connection lost"
)

func (r reason) level() zerolog.Level {
	if r == clientClosed || r == refreshed || r == drained {
		return zerolog.DebugLevel
	}
	return zerolog.InfoLevel
}

// farewell is how a session ends.
type farewell struct {
	reason reason
	err    *wire.Error // for the client; may be nil
}

// end makes this turn the last. The first reason counts.
func (s *session) end(why reason, err *wire.Error) {
	if s.life < ending {
		s.life, s.work.farewell = ending, farewell{why, err}
	}
}

func (s *session) clientLeft() {
	if s.life < leaving && s.conn != nil {
		s.life, s.left = leaving, s.work.now
	}
}

// considerEnd ends a session that has nothing left to do.
func (s *session) considerEnd() {
	w, l := s.work, s.link
	if s.conn != nil && s.conn.Hungup() {
		s.clientLeft()
	}
	if s.life == serving && !w.finished || w.waiting != forNothing {
		return
	}
	f, _, ok := wire.NextFrame(w.in.Bytes())
	pending := ok && f.Whole() && !w.in.Passing()
	switch {
	case s.life == draining && s.atHome(): // a request may be on its way, so the edge closes
		if s.quiet() {
			s.shareState()
			s.flushClient()
		}
	case s.life == draining && s.quiet() && w.in.Empty() && !w.discarding:
		s.end(drained, wire.AdminShutdown())
	case w.finished && !pending && (l == nil || !l.owed.Working() && !l.readyHeld):
		s.end(clientClosed, nil)
	}
}

// finish gives up all that the session holds.
func (s *session) finish() {
	w := s.work
	s.life = ended
	defer s.self.Stop()
	if s.closed != nil {
		defer s.closed()
	}
	if s.timer != nil {
		s.timer.Stop()
	}
	if w.waiting == forServer {
		s.lender().Abandon(&s.ticket)
	}
	if w.head.wantsSpare {
		s.memo.spareInUse.Store(false)
	}
	if w.waiting == forCache || w.fill != nil {
		s.database.Cache.Leave(s.self)
	}
	if s.channels != nil {
		s.database.Notify.Leave(s.self)
	}
	midMessage := s.link != nil && s.link.in.Passing() && s.link.passing
	s.leaveServers()
	s.pin(0)
	if s.conn != nil {
		if w.err != nil && !midMessage {
			w.out = w.err.Fatal().Append(w.out)
		}
		s.flushClient()
		_ = s.conn.Close() // there is nobody left to tell
	}
	event := s.project.Log.WithLevel(w.reason.level()).Str("reason", string(w.reason)).Str("user", s.account.User)
	if w.err != nil {
		event.Str("sqlstate", w.err.Code) // the message may quote a value
	}
	event.Stringer("client", &s.addr).Msg("session ended")
	if w.reason == clientClosed && w.waiting == forNothing && w.fill == nil {
		w.finished, w.discarding, w.farewell = false, false, farewell{}
		s.dropWork()
	}
}

func (s *session) leaveServers() {
	switch w, l := s.work, s.link; {
	case l == nil:
	case !l.owed.Idle() || !l.in.Empty() || s.cancels > 0 || w.in.Passing() && w.passing:
		s.discardServer()
	case l.unsettled || s.keepsServer() && !l.replica:
		s.publish()
		s.giveBack(dirty)
	default:
		s.giveBack(clean)
	}
	for _, sv := range []*server{s.server, s.kept} {
		if sv != nil { // a session-mode client's own, which is idle
			sv.release(dirty)
		}
	}
	s.server, s.kept, s.link = nil, nil, nil
}

// discardServer closes a server that is busy or in a transaction.
func (s *session) discardServer() {
	l, sv := s.link, s.server
	running := l.owed.Len() > 0
	s.publish()
	var gone func()
	if running && l.traces.wrote() {
		// The reply to a commit may be lost, and the commit may be yet to come.
		id, commit := s.identity, s.commit()
		gone = func() { id.published(commit) }
		gone()
	}
	sv.discard(running, gone)
	s.server = nil
}
