package session

import "github.com/pgbeamd/pgbeamd/wire"

const (
	// maxUnsent is how much may wait for a slow peer before we stop reading
	// from the other one. The last read may add as much again.
	maxUnsent = 128 << 10
	// roundsInTurn bounds the reads of one turn, so that a stream cannot starve
	// the other sockets of its poller.
	roundsInTurn = 8
)

func (s *session) beginTurn() {
	if s.work == nil {
		s.work, _ = works.Get().(*work)
	}
	if s.link == nil && s.server != nil {
		s.link = newLink(false)
	}
	s.work.now = clock()
}

// turn works until nothing more can be done, or others deserve the poller.
func (s *session) turn() {
	moved := true
	s.flush()
	for round := 0; moved && round < roundsInTurn && s.life < ending; round++ {
		moved = s.readServer()
		moved = s.settle() || moved
		moved = s.readClient() || moved
		// No Ready follows a flush that empties a socket's queue, so what was
		// held back for that queue must be tried now.
		unsent := s.unsent()
		s.flush()
		moved = moved || unsent >= maxUnsent && s.unsent() < unsent
	}
	s.considerEnd()
	switch {
	case s.life == ending:
		s.finish()
		return
	case moved && s.conn != nil:
		s.conn.Later(&s.ready)
	case moved:
		s.ready.Ready()
	}
	s.watchDeadline()
	s.rest()
}

// flush sends what the turn has produced so far.
func (s *session) flush() {
	if l := s.link; l != nil {
		s.publish()
		// A server that cannot be written to has usually said why, so it is the
		// read that ends the session.
		_ = send(s.server.conn, &l.out)
	}
	s.flushClient()
}

func (s *session) flushClient() {
	if s.conn == nil {
		s.work.out = s.work.out[:0]
	} else if send(s.conn, &s.work.out) != nil {
		s.clientLeft()
	}
}

type sender interface {
	Send(p []byte) error
	Flush() error
}

func send(to sender, out *[]byte) error {
	if len(*out) == 0 {
		return to.Flush()
	}
	err := to.Send(*out)
	*out = (*out)[:0]
	return err
}

// clientIsSlow reports whether the client has enough to read for now.
func (s *session) clientIsSlow() bool {
	return s.conn != nil && s.conn.Unsent()+len(s.work.out) >= maxUnsent
}

// unsent counts the bytes that wait for the client and for the server.
func (s *session) unsent() (n int) {
	if s.conn != nil {
		n = s.conn.Unsent() + len(s.work.out)
	}
	if l := s.link; l != nil {
		n += s.server.conn.Unsent() + len(l.out)
	}
	return n
}

// quiet reports whether the client's last transaction is over and dealt with.
func (s *session) quiet() bool {
	l := s.link
	return l == nil || l.owed.Idle() && !l.unsettled && l.in.Empty()
}

// rest gives back the buffers of a session that has nothing to do.
func (s *session) rest() {
	w := s.work
	if !s.quiet() || !w.in.Empty() || w.waiting != forNothing || w.discarding || w.finished || s.cancels > 0 {
		return
	}
	s.dropLink()
	s.dropWork()
}

func (s *session) dropWork() {
	w := s.work
	w.in.Reset()
	w.out, w.scratch, w.result, w.scanned = keep(w.out), keep(w.scratch), keep(w.result), nil
	w.head, w.batch = head{}, batch{}
	works.Put(w)
	s.work = nil
}

// sayReady tells the client that it may send its next query.
func (s *session) sayReady(status byte) {
	w := s.work
	if status == 'I' {
		s.deliverNotifications()
		s.shareState()
	}
	if l := s.link; l != nil && !l.replica && s.server.status != s.profile.Status {
		for name, value := range s.server.status.Changes(s.profile.Status) {
			w.out = wire.AppendParameterStatus(w.out, name, value)
		}
		s.profile = s.profile.With(s.profile.Current, s.server.status)
	}
	w.out = append(wire.AppendHeader(w.out, 'Z', 1), status)
	s.active = w.now
}
