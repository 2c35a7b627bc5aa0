package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// change is what a request does to our record of statements. The record changes
// when the request is sent. That is right for the rest of its batch, which the
// server skips if the request fails. A later batch waits for the outcome.
type change uint8

const (
	unchanged change = iota
	parsed           // the client defines a named statement
	replaced         // the client replaces or destroys its unnamed statement
	reparsed         // we give the server a statement that the client has
	described        // the answer is the statement's Description
	closed           // the client closes a named statement
	swept            // we close a stray
	occupied         // we take a name, which becomes a stray
)

func (c change) String() string {
	return [...]string{"unchanged", "parsed", "replaced", "reparsed", "described", "closed", "swept", "occupied"}[c]
}

// outcomes tells whether a change from an earlier batch still awaits its reply.
// Requests are counted from the start of the loan.
type outcomes struct {
	sent int
	// The last request that changed a statement, in this batch and before it.
	named, unnamed struct{ current, earlier int }
	ownUnnamed     bool // the client's unnamed statement is from this batch
}

func (o *outcomes) endBatch() {
	o.named.earlier, o.unnamed.earlier, o.ownUnnamed = o.named.current, o.unnamed.current, false
}

// changes marks the newest request, n, as a change to the statement called name.
func (s *session) changes(n *note, c change, name string) {
	o := &s.link.outcomes
	if n.change = c; name == "" {
		o.unnamed.current = o.sent
	} else {
		o.named.current = o.sent
	}
}

// replaceUnnamed marks the newest request, n, as leaving st, which may be nil, as
// the client's unnamed statement.
func (s *session) replaceUnnamed(n *note, st *statements.Statement) {
	s.changes(n, replaced, "")
	s.statements.Replace(st)
	s.link.outcomes.ownUnnamed, s.server.statements.Unnamed = true, 0
}

// unsure reports whether what name stands for depends on a reply still to come.
func (s *session) unsure(name []byte) bool {
	l := s.link
	if l == nil {
		return false
	}
	answered := l.outcomes.sent - l.owed.Len()
	if len(name) > 0 {
		return l.outcomes.named.earlier > answered
	}
	return !l.outcomes.ownUnnamed && l.outcomes.unnamed.earlier > answered
}

// confirm takes the last message of a reply that succeeded.
func (s *session) confirm(n *note, f wire.Frame) {
	switch n.change {
	case replaced:
		s.statements.Replaced(n.statement)
	case described:
		var row []byte
		if f.Kind == 'T' {
			row = f.Body
		}
		s.learn(n, s.link.parameters, row)
	case closed:
		if s.link.replica {
			s.kept.disown(n.statement)
		}
	default:
	}
}

// learn takes a server's description of a statement.
func (s *session) learn(n *note, parameters, row []byte) {
	st, l := n.statement, s.link
	var d *statements.Description
	// What a transaction sees may be its own temporary or uncommitted tables.
	if s.pins == 0 && !l.traces.ddl && !l.traces.movedParse && l.traces.effects&(sqlscan.Temp|sqlscan.Sets|sqlscan.SetsLocal) == 0 {
		d = s.memo.known.Learn(st.Key(s.profile.ParseKey), parameters, row, s.database.Catalog.Epoch(), s.work.now)
	} else {
		d = statements.Describe(parameters, row)
	}
	st.Describing = false
	if n.prepared != nil {
		n.prepared.Description = d
	}
	switch {
	case !st.Keeps(statements.Columns(row)):
		// The request that needed it is behind a barrier, and first in the input.
		s.work.head.failure = wire.ResultTypeChanged()
		if n.prepared == nil {
			s.unprepare(n)
		}
	case !st.Description.Complete():
		st.Description = d
	}
}

// undo takes back the change of a request that failed or was skipped.
func (s *session) undo(n *note, failed bool) {
	switch n.change {
	case parsed:
		s.statements.Remove(n.statement)
		if n.prepared != nil {
			s.unprepare(n)
		}
	case replaced:
		s.server.statements.Unnamed = 0
		if failed {
			s.statements.Replaced(nil) // the old one goes before the new is parsed
		} else {
			s.statements.NotReplaced()
		}
	case reparsed:
		s.unprepare(n)
	case described:
		n.statement.Describing = false
		if n.prepared != nil && n.prepared.Description == nil {
			s.unprepare(n)
		}
	case closed:
		s.statements.Add(n.statement)
	case swept:
		s.server.statements.Stray(n.stray)
	case occupied: // the name may still be that of a statement which the client keeps
		s.server.statements.Gone(n.stray)
	case unchanged:
	}
}

// unprepare forgets that the server has a request's statement.
func (s *session) unprepare(n *note) {
	table := &s.server.statements
	switch st := n.statement; {
	case n.prepared != nil:
		table.Remove(n.prepared)
	case st.Name == "":
		table.Unnamed = 0
	default:
		st.Native = false
		table.Stray([]byte(st.Name))
	}
}
