package session

import (
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/lookahead"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const (
	codeUnknownStatement  = "26000"
	codeFailedTransaction = "25P02"
	codeNotInState        = "55000"
)

// failed acts on an ErrorResponse, and reports whether the client gets it as it is.
func (s *session) failed(f wire.Frame) (forward bool) {
	l := s.link
	err, bad := wire.ParseError(f.Body)
	if bad != nil { // too large to look into
		err = &wire.Error{Severity: wire.SeverityError}
	}
	e := l.owed.Head()
	switch {
	case err.IsFatal(), e == nil:
		s.server.worsen(broken)
		s.end(serverLost, err)
		return false
	case e.Note.purpose == restoring:
		s.end(restoreFailed, wire.Errorf(err.Code, "could not restore the session's settings on another server: %s", err.Message))
		return false
	case e.Note.purpose == probing:
		l.probe.failed = true
	case e.Note.purpose != aside:
		forward = s.sayError(&e.Note, err, f.Whole())
		s.work.discarding = l.detaching
	}
	s.drawConclusions(&e.Note, err)
	if l.owed.Receive('E') == replies.Failed {
		l.owed.Unwind(func(e *replies.Entry[note], failed bool) {
			s.undo(&e.Note, failed)
			s.tally(e)
		})
	}
	return forward
}

// sayError passes on an error in the terms of what the client sent, and reports
// whether those are the server's own.
func (s *session) sayError(n *note, err *wire.Error, whole bool) (unchanged bool) {
	if n.change == reparsed && err.Code != codeFailedTransaction {
		n.notices = s.work.head.preamble
	}
	s.sayNotices(n)
	switch {
	case !whole:
		return true
	case n.failure != nil:
		err = n.failure
	case s.timedOut != 0 && err.Code == wire.CodeCanceled:
		err = queryTimedOut(s.project.Config.Load().QueryTimeout)
	case n.prepared != nil || n.positions != nil:
		if n.prepared != nil {
			err.Message = strings.ReplaceAll(err.Message, string(n.prepared.Name), n.statement.Name)
		}
		if err.Position > 0 {
			err.Position = n.positions.Original(err.Position)
		}
	default:
		return true
	}
	s.work.out = err.Append(s.work.out)
	return false
}

// drawConclusions updates what we know after an error.
func (s *session) drawConclusions(n *note, err *wire.Error) {
	l := s.link
	l.traces.ran()
	n.sampled = false
	s.failFill(err) // a fill begins with nothing in flight, so the error is its own
	if s.channels != nil && n.purpose != aside && n.purpose != probing {
		s.channels.Failed()
	}
	if l.claimed > l.outcomes.sent-l.owed.Len() {
		s.server.sequences = newSerial() // DISCARD SEQUENCES may not have run
	}
	switch {
	case err.Code == codeUnknownStatement && n.prepared != nil && err.Field('R') == "FetchPreparedStatement":
		s.server.statements.Distrust() // some function ran DEALLOCATE
	case err.Code == codeNotInState && l.traces.effects&sqlscan.ReadsSequence != 0:
		l.traces.missedSequence = true
	}
}

func (s *session) outOfStep(kind byte) {
	s.server.worsen(broken)
	s.end(serverLost, wire.ProtocolViolation("unexpected message type 0x%02X from the server", kind))
}

// fail answers the first message with err, with the consequences that an error has
// in PostgreSQL. If a transaction or a reply is open, the server must draw them. It
// is sent a request that cannot succeed, and its error is replaced.
func (s *session) fail(f wire.Frame, err *wire.Error) outcome {
	if s.server == nil {
		s.returnToPrimary() // it may have been about to use a replica
	}
	w, l := s.work, s.link
	simple := f.Kind == 'Q' || f.Kind == 'F'
	passing := err.Code == wire.CodeCanceled || strings.HasPrefix(err.Code, "53") // not the request's own fault
	if w.fill.sending(false) {
		s.failFill(err)
	}
	switch {
	case err.IsFatal(), passing && s.quiet() && s.othersDependOn(f):
		s.end(refused, err)
		return held
	case l == nil || l.owed.Idle():
		w.out = err.Append(append(w.out, w.head.preamble...))
		if w.discarding = !simple; simple {
			s.sayReady('I')
		}
		if f.Kind == 'Q' || f.Kind == 'P' && len(f.Body) > 0 && f.Body[0] == 0 {
			s.defineUnnamed(nil)
		}
	case simple:
		l.out = wire.AppendQuery(l.out, "refused by pgbeamd")
		n := s.expect(replies.Query, forClient)
		n.failure = err
		s.replaceUnnamed(n, nil)
	default:
		l.out = wire.AppendTarget(l.out, 'D', 'S', statements.Missing)
		n := s.expect(replies.Describe, forClient)
		n.failure, n.notices = err, w.head.preamble
	}
	return s.drop(f)
}

// othersDependOn reports whether the first message opens a transaction or changes a
// setting, with another batch already sent behind it. PostgreSQL would not have
// refused it, and that batch must not run as if it had never been sent.
func (s *session) othersDependOn(f wire.Frame) bool {
	var summary sqlscan.Summary
	input, size := s.work.in.Bytes(), wire.HeaderSize+f.Size
	if f.Kind != 'Q' {
		size, _ = lookahead.Walk(input, func(wire.Frame) lookahead.Match { return lookahead.SoFar })
	}
	if size == 0 || size >= len(input) {
		return false
	}
	if b, ok := wire.ViewBind(f.Body); f.Kind != 'B' {
		summary = s.scanOriginal(f).Summary
	} else if st := s.statements.Find(b.Statement); ok && st != nil {
		summary = st.Summary
	}
	return summary.Traits&sqlscan.LeavesOpen != 0 || summary.Effects&sqlscan.Sets != 0
}
