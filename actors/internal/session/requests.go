package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const (
	maxSQL = 64 << 20
	// maxSmall is PostgreSQL's limit for a message that carries only a name.
	maxSmall = 10_000
	// maxOwed bounds the requests that one client may have in flight.
	maxOwed = 16 << 10
	// fairBatches is how long a pipeline may keep a server that others wait for.
	fairBatches = 64
)

// outcome is what became of the first message in the input.
type outcome uint8

const (
	undecided outcome = iota // a later step will say
	taken
	held  // it waits for a reply or for an actor's message
	short // it waits for more input
)

// readClient handles the requests that have arrived, with at most one read.
func (s *session) readClient() (moved bool) {
	w := s.work
	for hasRead := false; s.life < ending; moved = true {
		switch s.nextRequest() {
		case held:
			return moved
		case short:
			if hasRead || w.finished || !s.receive() {
				return moved
			}
			hasRead = true
		default:
		}
	}
	return moved
}

// receive reads from the client, and reports whether anything came.
func (s *session) receive() bool {
	w := s.work
	w.scanned = nil // it borrows the buffer
	n, err := w.in.Fill(s.recv)
	if err != nil {
		w.finished = true
		s.clientLeft()
	}
	return n > 0
}

func (s *session) recv(p []byte) (int, error) {
	if s.conn == nil {
		return s.refresh.request.Read(p)
	}
	return s.conn.Recv(p)
}

func (s *session) nextRequest() outcome {
	w, l := s.work, s.link
	if s.serverIsSlow() {
		return held // and reads nothing, for the link may borrow from the input
	}
	if w.in.Passing() {
		return s.passRequest()
	}
	if w.waiting != forNothing || s.cancels > 0 || s.clientIsSlow() || l != nil && l.readyHeld {
		return held
	}
	f, _, ok := wire.NextFrame(w.in.Bytes())
	switch {
	case !ok:
		return short
	case l != nil && (l.owed.Barred() || l.owed.Len() >= maxOwed):
		return s.await()
	}
	return s.request(f)
}

func (s *session) passRequest() outcome {
	w := s.work
	tail := w.in.Pass()
	if len(tail) == 0 {
		return short
	}
	if s.active = w.now; w.passing {
		s.link.out = append(s.link.out, tail...)
	}
	return taken
}

func (s *session) request(f wire.Frame) outcome {
	w, l := s.work, s.link
	if err := checkFrame(f); err != nil {
		s.end(protocolViolated, err)
		return held
	}
	if l != nil && l.discarded {
		// It has committed, so this is between transactions although the batch goes on.
		if l.discarded = false; s.server.settings != s.profile.Current {
			s.restore()
		}
	}
	switch {
	case f.Kind == 'X':
		if w.finished = true; s.parted != nil {
			s.parted()
		}
		w.in.Reset()
		s.clientLeft()
		return held
	case l != nil && l.owed.Copying():
		return s.copyIn(f)
	case f.Kind == 'S':
		return s.sync(f)
	case w.discarding, l != nil && l.owed.Skipping(), f.Kind == 'd', f.Kind == 'c', f.Kind == 'f':
		return s.drop(f) // as PostgreSQL does, also with what trails a failed COPY
	case f.Kind == 'H':
		return s.flushRequest(f)
	case w.head.failure != nil:
		return s.fail(f, w.head.failure)
	case l != nil && !l.inBatch && s.mustGiveWay():
		return s.await()
	}
	if w.batch.began == 0 {
		w.batch.began, w.batch.epoch = w.now, s.database.Catalog.Epoch()
	}
	return s.dispatch(f)
}

func checkFrame(f wire.Frame) *wire.Error {
	switch f.Kind {
	case 'Q', 'P', 'B', 'F', 'd':
		if f.Size >= 0 {
			return nil
		}
	case 'E', 'D', 'C', 'c', 'f':
		if f.Size >= 0 && f.Size <= maxSmall {
			return nil
		}
	case 'S', 'H', 'X':
		if f.Size == 0 {
			return nil
		}
	default:
		return wire.ProtocolViolation("invalid frontend message type %d", f.Kind)
	}
	return wire.ProtocolViolation("invalid message length")
}

// mustGiveWay reports whether the next batch has to wait until the server is back
// in its pool. A replica or a spare is for one batch alone.
func (s *session) mustGiveWay() bool {
	l := s.link
	switch effects := l.traces.effects; {
	case l.owed.Len() == 0: // its batch may have been refused before anything was sent
		return l.replica && l.owed.Idle() && !s.work.head.borrowed
	case s.channels != nil && effects&sqlscan.Notifies != 0:
		return true // a listener hears its own NOTIFY before the next batch
	case l.traces.listened && !s.ownsSession():
		return true // what the next batch does not see must come as a notification
	case l.owed.InBlock():
		return false
	}
	return (l.replica || s.server.spare != nil) && l.batches > 0 || s.life == draining && !s.atHome() ||
		l.batches >= fairBatches && !s.keepsServer() && s.server.pooled.Contended()
}

func (s *session) dispatch(f wire.Frame) outcome {
	switch {
	case f.Kind == 'B':
		return s.bind(f)
	case f.Kind == 'F':
		return s.functionCall(f)
	case f.Size > maxSQL+maxParseExtras:
		return s.fail(f, sqlTooLong())
	case !f.Whole():
		return short
	}
	switch f.Kind {
	case 'Q':
		return s.query(f)
	case 'P':
		return s.parse(f)
	case 'E':
		return s.execute(f)
	case 'D':
		return s.describe(f)
	default:
		return s.close(f)
	}
}

// maxParseExtras is room for a Parse's name and types.
const maxParseExtras = 512 << 10

func sqlTooLong() *wire.Error { return wire.LimitExceeded("SQL text of one message", "64 MiB") }

func malformed() *wire.Error {
	return wire.Errorf(wire.CodeProtocolViolation, "invalid message format")
}

// forward sends the first message on as it is.
func (s *session) forward(f wire.Frame) outcome {
	s.link.out = s.link.bulk.Append(s.link.out, s.work.in.Take(f))
	return s.took(f.Kind, true)
}

// drop removes the first message.
func (s *session) drop(f wire.Frame) outcome {
	s.work.in.Take(f)
	return s.took(f.Kind, false)
}

func (s *session) took(kind byte, passing bool) outcome {
	w := s.work
	w.passing, w.head, w.scanned, s.active = passing, head{}, nil, w.now
	if kind == 'S' || kind == 'Q' || kind == 'F' {
		w.batch = batch{}
		if s.link != nil {
			s.link.outcomes.endBatch()
		}
	}
	return taken
}

func (s *session) sync(f wire.Frame) outcome {
	w := s.work
	w.discarding = false
	if s.quiet() {
		s.sayReady('I')
		return s.drop(f)
	}
	s.expect(replies.Sync, forClient).capture = w.fill.sending(true)
	return s.forward(f)
}

// flushRequest handles a Flush. Some drivers send one to learn a statement's types
// before they bind it. If that is a read, a Sync of ours takes the Flush's place, so
// that the Bind begins a batch which the cache or a replica can answer.
func (s *session) flushRequest(f wire.Frame) outcome {
	w, l := s.work, s.link
	if w.batch.detachable && l != nil && l.inBatch {
		s.ownSync(aside)
		l.owed.Bar()
		l.outcomes.endBatch()
		l.inBatch, l.detaching = false, true
	}
	w.batch.detachable = false
	s.await()
	return s.drop(f)
}

func (s *session) copyIn(f wire.Frame) outcome {
	switch f.Kind {
	case 'S', 'H':
		// The server would ignore them, unless the COPY failed first. Then we could
		// not know how many replies it owes.
		return s.drop(f)
	case 'd':
	default: // CopyDone, CopyFail, or a message for which the server fails the COPY
		s.link.owed.EndCopy()
		s.link.progress = s.work.now
	}
	return s.forward(f)
}
