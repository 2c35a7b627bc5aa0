package session

import "github.com/pgbeamd/pgbeamd/actors/internal/session/backlog"

const (
	// maxUnsent is how much may wait for a slow peer before we stop reading from
	// the other one.
	maxUnsent = backlog.Enough
	// slowResults is how many of the largest cached results all slow clients together
	// may keep in memory. Beyond that, large results stream from their servers.
	slowResults = 8
)

var slowClients backlog.Budget

func (s *session) slowLimit() int { return slowResults * s.database.Cache.MaxResult() }

// flush sends what the turn has produced so far.
func (s *session) flush() {
	if l := s.link; l != nil {
		s.publish()
		// A server that cannot be written to has usually said why, so it is the
		// read that ends the session.
		_ = l.bulk.Send(s.server.conn, &l.out)
	}
	s.flushClient()
}

func (s *session) flushClient() {
	w := s.work
	if s.conn == nil {
		w.out, w.bulk = w.out[:0], backlog.Bulk{}
		return
	}
	rows := w.bulk.Len()
	if w.bulk.Send(s.conn, &w.out) != nil {
		s.clientLeft()
	}
	if w.bulk.Len() < rows {
		s.active = w.now
	}
	unsent := s.conn.Unsent()
	if s.life == ended {
		w.bulk, unsent = backlog.Bulk{}, 0
	}
	w.share.Update(&slowClients, &w.bulk, unsent)
}

// clientIsSlow reports whether the client has enough to read for now.
func (s *session) clientIsSlow() bool {
	return s.conn != nil && (s.work.bulk.Len() > 0 || s.conn.Unsent()+len(s.work.out) >= maxUnsent)
}

// serverIsSlow is the same for its server.
func (s *session) serverIsSlow() bool {
	l := s.link
	return l != nil && (l.bulk.Len() > 0 || s.server.conn.Unsent()+len(l.out) >= maxUnsent)
}

// unsent counts the bytes that wait for the client and for the server.
func (s *session) unsent() (n int) {
	if w := s.work; s.conn != nil {
		n = s.conn.Unsent() + len(w.out) + w.bulk.Len()
	}
	if l := s.link; l != nil {
		n += s.server.conn.Unsent() + len(l.out) + l.bulk.Len()
	}
	return n
}
