package session

import (
	"errors"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
)

// hold reports whether the session has a server that is ready for the client's
// next request. If not, it waits for one.
func (s *session) hold() bool {
	if s.server == nil {
		s.borrow(false)
		return false
	}
	l := s.link
	if l.owed.Idle() {
		if l.replica && !l.tenancy.surveyed {
			if !l.unusable {
				s.survey()
			}
			return false
		}
		if l.tenancy.settings != s.profile.Current {
			s.restore()
		}
	}
	s.closeStrays()
	return true
}

// borrow asks for a server. With unlessBusy, it does not wait for another client.
func (s *session) borrow(unlessBusy bool) {
	w := s.work
	if s.refresh != nil && w.fill == nil { // the query is no longer one to cache, or to repeat
		s.end(refreshed, nil)
		return
	}
	w.waiting, w.head.borrowed = forServer, true
	s.ticket.NoQueue, s.ticket.Background = unlessBusy, s.refresh != nil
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
	case t.Err == nil:
		s.server = t.Server
		s.link = newLink(s.server, w.head.host != nil)
		s.server.Conn.Attach(&s.ready)
	case w.head.host != nil:
		s.returnToPrimary()
	case errors.Is(t.Err, upstream.ErrBusy):
		w.head.poolBusy = true
	case w.head.failure == nil:
		w.head.failure = wire.AsError(t.Err)
	}
}

// leaveForReplica sends the first batch to host. A session-mode client's own server
// waits meanwhile.
func (s *session) leaveForReplica(host *upstream.Upstream) {
	s.dropLink()
	s.work.head.host, s.home, s.server = host, s.server, nil
}

func (s *session) returnToPrimary() {
	s.work.head.host, s.server, s.home = nil, s.home, nil
	if s.server != nil {
		s.link = newLink(s.server, false)
	}
}

// restore gives an idle server the client's settings. It is a transaction of its
// own, so that the client's rollback cannot undo it. It has no Sync, so that if it
// fails the server skips the client's request instead of running it as someone else.
func (s *session) restore() {
	t := s.link.tenancy
	s.ownRun(nil, "BEGIN ISOLATION LEVEL READ COMMITTED", restoring)
	s.ownRun(nil, settings.Restore(t.settings, s.profile.Current), restoring)
	s.ownRun(nil, "COMMIT", restoring)
	t.settings, t.statements.Unnamed = s.profile.Current, 0
}

// onlyOursOwed reports whether the server owes the client nothing.
func (l *link) onlyOursOwed() bool { return l.batches == 0 && !l.inBatch }

// keepsServer reports whether the client's server is its own between transactions.
func (s *session) keepsServer() bool {
	return s.mode == config.Session || s.pins != 0 || s.profile.Immovable
}

// giveBack returns an idle server to its pool.
func (s *session) giveBack(reset bool) {
	server, replica, doomed := s.server, s.link.replica, s.link.doomed
	if s.hasNatives && !replica {
		s.disownNatives()
	}
	s.dropLink()
	s.server = nil
	if replica {
		s.returnToPrimary()
	}
	switch {
	case doomed:
		server.Discard(false, nil)
	case reset:
		server.Reset()
	default:
		server.Release()
	}
}
