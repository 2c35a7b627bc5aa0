package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
)

// describe handles a Describe.
func (s *session) describe(f wire.Frame) outcome {
	w := s.work
	kind, name, ok := wire.ViewTarget(f.Body)
	if !ok {
		return s.fail(f, malformed())
	}
	if kind == 'S' && s.unsure(name) {
		return s.await()
	}
	st := s.statements.Find(name)
	if kind == 'S' && st != nil && st == w.batch.recalled && s.quiet() {
		st.Provisional = false
		w.out = appendDescription(w.out, st.Description)
		return s.drop(f)
	}
	if !s.hold() {
		return held
	}
	if kind != 'S' {
		s.expect(replies.Describe, forClient).capture = w.fill.describing()
		return s.forward(f)
	}
	if st != nil && st.Description.Complete() && st.Description.Row == nil && !st.Provisional {
		// PostgreSQL answers this from memory, even in a failed transaction or when
		// the table is gone. A Close keeps its place among the replies.
		s.ownClose('S', statements.Missing, forClient).instead = appendDescription(nil, st.Description)
		return s.drop(f)
	}
	onServer, ready := s.locate(name, st)
	if !ready {
		if st.Description.Complete() { // PostgreSQL sends this before it looks at the schema
			w.head.preamble = wire.AppendMessage(nil, 't', st.Description.Parameters)
		}
		return s.await()
	}
	s.link.out = wire.AppendTarget(s.link.out, 'D', 'S', onServer.name)
	n := s.expect(replies.Describe, forClient)
	n.statement, n.prepared, n.positions = st, onServer.prepared, s.positionsOf(st)
	if st != nil && !st.Description.Complete() {
		n.change = described
	}
	return s.drop(f)
}

func appendDescription(dst []byte, d *statements.Description) []byte {
	dst = wire.AppendMessage(dst, 't', d.Parameters)
	if d.Row == nil {
		return wire.AppendHeader(dst, 'n', 0)
	}
	return wire.AppendMessage(dst, 'T', d.Row)
}

// close handles a Close. A statement that clients share stays on the server.
func (s *session) close(f wire.Frame) outcome {
	w := s.work
	kind, name, ok := wire.ViewTarget(f.Body)
	switch {
	case !ok || kind != 'S' && kind != 'P':
		return s.fail(f, malformed())
	case kind == 'S' && len(name) > 0 && s.unsure(name):
		return s.await()
	}
	var st *statements.Statement
	if kind == 'S' && len(name) > 0 {
		if st = s.statements.Find(name); st != nil {
			s.statements.Remove(st)
		}
	}
	unnamed := kind == 'S' && len(name) == 0
	if s.server == nil {
		if unnamed {
			s.defineUnnamed(nil)
		}
		w.out = wire.AppendHeader(w.out, '3', 0)
		return s.drop(f)
	}
	if kind == 'S' && statements.IsOurs(name) {
		name = statements.Missing
	}
	s.hold()
	n := s.ownClose(kind, name, forClient)
	switch {
	case unnamed:
		s.replaceUnnamed(n, nil)
	case st != nil:
		n.statement = st
		s.changes(n, closed, st.Name)
	}
	return s.drop(f)
}
