package session

import (
	"bytes"
	"errors"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/inband"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	// maxInspected is the largest message from a server that we look into. It has
	// room for the description of 65,535 parameters or 1,664 columns.
	maxInspected = 4 << 20
	// directSend is how many bytes of rows are worth a write without a copy.
	directSend = 16 << 10
)

var (
	errServerClosed = errors.New("the server closed the connection")
	errHomeLost     = errors.New("the connection to the home region was lost")
)

// readServer handles the replies that have arrived, with at most one read.
func (s *session) readServer() (moved bool) {
	l := s.link
	if l == nil {
		return false
	}
	if s.clientIsSlow() && !s.readsAhead() {
		return false
	}
	n, err := l.in.Fill(s.server.conn.Recv)
	for s.life < ending && s.nextAnswer() {
	}
	switch {
	case err == nil:
		return n > 0
	case s.life < ending && s.leaveHome():
		return true
	case s.server.relayed():
		err = errHomeLost
	default:
		err = errServerClosed
	}
	s.server.worsen(broken)
	s.end(serverLost, wire.Unavailable(err))
	return false
}

// nextAnswer handles one message, or a run of rows, and reports whether it could.
func (s *session) nextAnswer() bool {
	l := s.link
	if l.in.Passing() {
		tail := l.in.Pass()
		if l.passing {
			s.pass(tail)
		}
		return len(tail) > 0
	}
	f, _, ok := wire.NextFrame(l.in.Bytes())
	e := l.owed.Head()
	isData := f.Kind == 'D' || f.Kind == 'd' || f.Kind == 'V'
	switch {
	case !ok:
		return false
	case f.Size < 0:
		s.outOfStep(f.Kind)
		return false
	case isData && e != nil && e.Note.purpose == forClient && e.Note.notices == nil && e.Note.script == nil && runs(e.Request):
		s.passRows(f)
		return true
	case !f.Whole() && f.Size <= maxInspected && (!isData || e != nil && e.Note.purpose == probing):
		return false
	}
	capture := e != nil && e.Note.capture && (f.Kind == 'T' || f.Kind == 'D' || f.Kind == 'C')
	sampled := e != nil && e.Note.sampled && f.Kind == 'D'
	l.passing = s.answer(f)
	message := l.in.Take(f)
	if l.passing {
		l.bytes += len(message)
		s.work.out = append(s.work.out, message...)
	}
	if capture {
		s.capture(message)
	} else if sampled {
		l.digest(message)
	}
	return true
}

// passRows forwards a run of rows or COPY data by their headers alone.
func (s *session) passRows(first wire.Frame) {
	l := s.link
	l.passing = true
	if !first.Whole() {
		s.pass(l.in.Take(first))
		return
	}
	input := l.in.Bytes()
	rest := input
	for {
		f, after, ok := wire.NextFrame(rest)
		if !ok || f.Kind != first.Kind || !f.Whole() {
			break
		}
		rest = after
	}
	s.pass(l.in.Skip(len(input) - len(rest)))
}

func (s *session) pass(data []byte) {
	w, l := s.work, s.link
	l.bytes += len(data)
	switch e := l.owed.Head(); {
	case e == nil:
	case e.Note.capture:
		s.capture(data)
	case e.Note.sampled:
		l.digest(data)
	}
	if len(data) < directSend || len(w.out) > 0 || s.conn == nil {
		w.out = append(w.out, data...)
	} else if s.conn.Send(data) != nil {
		s.clientLeft()
	}
}

// answer acts on one message, and reports whether the client gets it as it is.
func (s *session) answer(f wire.Frame) (forward bool) {
	l := s.link
	e := l.owed.Head()
	switch f.Kind {
	case 'S':
		s.statusReported(f.Body)
		return false
	case 'A':
		return s.serverNotified(f.Body)
	case 'N':
		if e != nil && e.Note.capture {
			s.abandonFill(false) // a hit would lack the notice
		}
		return e == nil || e.Note.purpose == forClient && !e.Note.ownStep()
	case 'E':
		return s.failed(f)
	case inband.StateKind, inband.CommitKind:
		if s.server.relayed() {
			s.homeReported(f)
			return false
		}
	}
	progress := l.owed.Receive(f.Kind)
	if progress == replies.Unexpected || f.Kind == 'Z' && f.Size != 1 {
		s.outOfStep(f.Kind)
		return false
	}
	n := &e.Note
	s.sayNotices(n)
	forward = n.purpose == forClient && n.instead == nil && !n.ownStep()
	switch f.Kind {
	case 't':
		l.parameters = append(l.parameters[:0], f.Body...)
	case 'D':
		if n.purpose == probing {
			l.probe.row(f)
		}
	case 'C':
		s.commandComplete(n, bytes.TrimSuffix(f.Body, []byte{0}))
	case 's':
		l.traces.ran()
	case 'Z':
		s.readyForQuery(e, f)
		return false
	}
	if progress == replies.Done {
		s.work.out = append(s.work.out, n.instead...)
		s.done(e, f)
	}
	return forward
}

// ownStep reports whether the server is answering a statement that we spliced in.
func (n *note) ownStep() bool {
	step := n.script.current()
	return step != nil && step.sql != ""
}

func (s *session) sayNotices(n *note) {
	s.work.out, n.notices = append(s.work.out, n.notices...), nil
}

func (s *session) commandComplete(n *note, tag []byte) {
	step := n.script.current()
	if n.purpose == forClient && !n.ownStep() {
		s.completed(step, tag)
		s.shareCommit()
	}
	if step != nil {
		n.script.next++
	}
}

// done removes a request whose last message is f.
func (s *session) done(e *replies.Entry[note], f wire.Frame) {
	s.confirm(&e.Note, f)
	if l := s.link; e.Note.sampled {
		l.digest(nil)
		e.Note.shape.Sampled(l.sample.Sum64())
	}
	s.tally(e)
	s.link.owed.Pop()
}

// tally counts a request that is over, however it ended.
func (s *session) tally(e *replies.Entry[note]) {
	l, n := s.link, &e.Note
	l.progress, s.timedOut = s.work.now, 0
	if n.purpose != forClient || !runs(e.Request) {
		return
	}
	if n.shape != nil && s.conn != nil {
		n.shape.Record(s.work.now-n.began, l.bytes, false)
	}
	l.running--
	l.bytes, l.sampling = 0, false
}

func (s *session) readyForQuery(e *replies.Entry[note], f wire.Frame) {
	l, status := s.link, f.Body[0]
	why, captured := e.Note.purpose, e.Note.capture
	l.owed.Ready(status)
	l.detaching = l.detaching && l.owed.Len() > 1
	s.done(e, f)
	if why == probing {
		s.probed()
	}
	if why != forClient {
		return
	}
	l.traces.ready(status)
	s.shareCommit()
	if captured {
		if !l.replica && s.server.status != s.profile.Status {
			s.abandonFill(false) // the server's defaults have changed, and the key is from before
		}
		s.storeFill()
	}
	if status == 'I' && s.channels != nil {
		s.channels.Ended()
	}
	switch {
	case status != 'I' && s.mode == config.Statement && l.owed.Len() == 0 && !l.inBatch:
		s.end(refused, noTransactionBlocks())
	case l.owed.Idle() && !s.work.in.Passing():
		l.readyHeld = true
	default:
		s.sayReady(status)
	}
}

func (s *session) statusReported(body []byte) {
	name, value, err := wire.ParseParameterStatus(body)
	if err != nil {
		s.outOfStep('S')
		return
	}
	s.server.reported(string(name), string(value))
}
