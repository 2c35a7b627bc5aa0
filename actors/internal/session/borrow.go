package session

import (
	"errors"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// hold reports whether the session has a server that is ready for the client's
// next request. If not, it waits for one.
func (s *session) hold() bool {
	if s.server == nil && (s.work.head.host != nil || s.refreshIsMoot() || !s.openStream()) {
		s.borrow(false)
		return false
	}
	l := s.link
	if l.owed.Idle() {
		if l.replica && !s.server.surveyed {
			if !l.unusable {
				s.survey()
			}
			return false
		}
		if s.server.settings != s.profile.Current {
			s.restore()
		}
	}
	s.closeStrays()
	return true
}

// borrow asks for a server. With unlessBusy, it does not wait for another client.
func (s *session) borrow(unlessBusy bool) {
	w := s.work
	if s.refreshIsMoot() {
		s.end(refreshed, nil)
		return
	}
	w.waiting, w.head.borrowed = forServer, true
	s.ticket.NoQueue, s.ticket.Background = unlessBusy, s.refresh != nil || s.atHome() && s.relaying.background
	s.lender().Acquire(&s.ticket)
}

func (s *session) lender() *upstream.Upstream {
	if host := s.work.head.host; host != nil {
		return host
	}
	return s.project.Primary
}

func (s *session) ticketReturned() {
	w, t := s.work, &s.ticket
	w.waiting = forNothing
	switch {
	case s.openSpare():
	case t.Err == nil:
		s.use(serverOf(t.Server), w.head.host != nil)
		if r := w.batch.resolved; r != nil && r.Verdict.Doubt {
			// The database may have been asleep, so ask again. The cache may then be filled.
			w.batch.resolved, w.head.planned = nil, w.head.host != nil || w.fill != nil
		}
	case w.head.host != nil:
		s.returnToPrimary()
	case errors.Is(t.Err, upstream.ErrBusy):
		w.head.poolBusy = true
	case w.head.failure == nil:
		w.head.failure = wire.AsError(t.Err)
	}
	if w.head.failure != nil && !w.finished {
		s.receive() // fail needs to know what was sent behind it
	}
}

func (s *session) use(sv *server, replica bool) {
	s.server, s.link = sv, newLink(replica)
	sv.conn.Attach(&s.ready)
}

// leaveForReplica sends the first batch to host. A session-mode client's own server
// waits meanwhile.
func (s *session) leaveForReplica(host *upstream.Upstream) {
	s.dropLink()
	s.work.head.host, s.kept, s.server = host, s.server, nil
}

func (s *session) returnToPrimary() {
	s.work.head.host, s.server, s.kept = nil, s.kept, nil
	if s.server != nil {
		s.link = newLink(false)
	}
}

// restore gives an idle server the client's settings. It is a transaction of its
// own, so that the client's rollback cannot undo it. It has no Sync, so that if it
// fails the server skips the client's request instead of running it as someone else.
func (s *session) restore() {
	t := s.server
	for _, sql := range settings.Restore(t.settings, s.profile.Current) {
		s.ownRun(nil, sql, restoring)
	}
	t.settings, t.statements.Unnamed = s.profile.Current, 0
}

// prime gives the server those parts of the client's state that only some
// statements can see.
func (s *session) prime(t subject, v *catalog.Verdict) {
	s.claimSequences(t, v)
	if (t.summary.Effects|v.Effects)&sqlscan.Listens != 0 && (!t.has(sqlscan.Commands) || t.summary.Count > 1) {
		s.mirrorChannels()
	}
}

// onlyOursOwed reports whether the server owes the client nothing.
func (l *link) onlyOursOwed() bool { return l.batches == 0 && !l.inBatch || l.owed.Len() == 0 }

// ownsSession reports whether the client's server is one that nobody else ever uses.
func (s *session) ownsSession() bool { return s.mode == config.Session || s.server.relayed() }

// keepsServer reports whether the client's server is its own between transactions.
func (s *session) keepsServer() bool {
	return s.ownsSession() || s.pins != 0 || s.profile.Immovable
}

// giveBack ends the loan of an idle server, which is at best in condition c.
func (s *session) giveBack(c condition) {
	sv, replica := s.server, s.link.replica
	if s.hasNatives && !replica {
		s.disownNatives()
	}
	s.dropLink()
	s.server = nil
	if replica {
		s.returnToPrimary()
	}
	sv.release(c)
}
