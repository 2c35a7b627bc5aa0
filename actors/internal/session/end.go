package session

import (
	"slices"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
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
	if l := s.link; l != nil {
		if l.owed.Idle() && l.in.Empty() && !l.broken && s.cancels == 0 && !(s.work.in.Passing() && s.work.passing) {
			s.publish()
			s.giveBack(l.dirty || l.unsettled || s.keepsServer() && !l.replica)
		} else {
			s.discardServer()
		}
	}
	for _, server := range []*upstream.Server{s.server, s.home} {
		if server != nil { // a session-mode client's own, which is idle
			server.Reset()
		}
	}
	s.server, s.home, s.link = nil, nil, nil
}

// discardServer closes a server that is broken, busy or in a transaction.
func (s *session) discardServer() {
	l, server := s.link, s.server
	s.server = nil
	t := &l.traces
	running := l.owed.Len() > 0
	s.publish()
	if !t.wrote() || !running {
		server.Discard(running && !l.broken, nil)
		return
	}
	// The reply to a commit may be lost, and the commit may be yet to come.
	id, tables, all, ddl := s.identity, slices.Clone(t.written), t.wroteAll, t.ddl
	id.published(tables, all, ddl)
	server.Discard(!l.broken, func() { id.published(tables, all, ddl) })
}
