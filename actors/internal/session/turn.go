package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/session/backlog"
	"github.com/pgbeamd/pgbeamd/wire"
)

// roundsInTurn bounds the reads of one turn, so that a stream cannot starve the
// other sockets of its poller.
const roundsInTurn = 8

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

// quiet reports whether the client's last transaction is over and dealt with.
func (s *session) quiet() bool {
	l := s.link
	return s.work.bulk.Len() == 0 && (l == nil || l.owed.Idle() && !l.unsettled && l.in.Empty())
}

// rest gives back the buffers of a session that has nothing to do.
func (s *session) rest() {
	w := s.work
	if !s.quiet() || !w.in.Empty() || w.waiting != forNothing || w.discarding || w.finished || s.cancels > 0 ||
		w.share != (backlog.Share{}) {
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
