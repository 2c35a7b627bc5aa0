package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// place is where a server has a client's statement.
type place struct {
	name     []byte
	prepared *statements.Prepared // nil unless it is shared
}

// locate finds st, which the client calls name, on the server, and parses it again
// if it is not there. It is not ready while that has yet to show the same columns.
func (s *session) locate(name []byte, st *statements.Statement) (at place, ready bool) {
	table := &s.server.statements
	switch {
	case st == nil: // the server's own error is the right one
		if len(name) == 0 {
			s.ownClose('S', nil, assisting)
			table.Unnamed = 0
		}
		return place{name: name}, true
	case st.Name == "":
		if st.Serial != 0 && st.Serial == table.Unnamed {
			return place{}, true
		}
	case st.Native && !s.link.replica:
		return place{name: name}, true
	case !s.namesNatively():
		p := table.Find(st.Key(s.profile.ParseKey))
		if private := s.parseKey(); private != s.profile.ParseKey {
			if own := table.Find(st.Key(private)); own != nil {
				p = own
			}
		}
		switch {
		case p == nil:
		case p.Description == nil: // its Parse is on its way
			return place{p.Name, p}, st.Describing && !st.HasFixedRows()
		case st.Description != nil && st.Fits(p.Description):
			st.Provisional = false
			return place{p.Name, p}, true
		}
	}
	if st.Provisional {
		st.Description, st.Provisional = nil, false
	}
	verify := st.HasFixedRows()
	at = s.prepare(st, assisting, nil, st.Name != "" || verify)
	if verify {
		s.link.owed.Bar()
	}
	return at, !verify
}

// prepare sends a Parse of st, and a Describe of ours if asked to.
func (s *session) prepare(st *statements.Statement, why purpose, notices []byte, describe bool) (at place) {
	l := s.link
	table := &s.server.statements
	switch {
	case st.Name == "":
	case s.namesNatively():
		at.name, st.Native, s.hasNatives = []byte(st.Name), true, true
	default:
		at.prepared = table.Add(st.Key(s.parseKey()), len(st.SQL))
		at.name = at.prepared.Name
		s.closeStrays()
	}
	sql := st.SQL
	if s.server.relayed() && st.Annotated != nil {
		sql, notices = st.Annotated, nil
	}
	n := s.ownParse(at.name, sql, st.ParameterTypes(), why)
	n.statement, n.prepared, n.positions, n.notices = st, at.prepared, s.positionsOf(st), notices
	switch {
	case why != forClient:
		s.changes(n, reparsed, st.Name)
	case st.Name != "":
		s.changes(n, parsed, st.Name)
	default:
		s.replaceUnnamed(n, st)
	}
	if st.Name == "" {
		st.Serial = newSerial()
		table.Unnamed = st.Serial
	}
	if describe {
		l.out = wire.AppendTarget(l.out, 'D', 'S', at.name)
		n = s.expect(replies.Describe, max(why, assisting))
		n.statement, n.prepared, st.Describing = st, at.prepared, true
		s.changes(n, described, st.Name)
	}
	return at
}

// positionsOf maps the positions in a server's errors about st, which may be nil.
func (s *session) positionsOf(st *statements.Statement) rewrite.Positions {
	if st == nil || s.server.relayed() && st.Annotated != nil {
		return nil
	}
	return st.Positions
}

// namesNatively reports whether statements go to the server under the client's own
// names. They do where SQL can refer to them, and nobody else uses the server.
func (s *session) namesNatively() bool {
	l := s.link
	return !l.replica && (s.ownsSession() || s.pins&pins.Prepared != 0 || l.traces.effects&sqlscan.Prepares != 0)
}

// occupy makes sure that the server has some statement under st's own name, so
// that the next request finds the name taken.
func (s *session) occupy(st *statements.Statement, why purpose) {
	if st.Native && !s.link.replica {
		return
	}
	name := []byte(st.Name)
	n := s.ownParse(name, nil, nil, why) // empty text parses even in a failed transaction
	n.stray = name
	s.changes(n, occupied, st.Name)
	s.server.statements.Stray(name)
}

// closeStrays closes the statements that nobody needs any more.
func (s *session) closeStrays() {
	for _, name := range s.server.statements.TakeStrays() {
		n := s.ownClose('S', name, assisting)
		n.stray = name
		s.changes(n, swept, "stray")
	}
}

// disownNatives leaves the statements that have the client's own names to be
// closed before anyone else uses the server.
func (s *session) disownNatives() {
	for st := range s.statements.Named() {
		s.server.disown(st)
	}
	s.hasNatives = false
}

// disown leaves st to be closed before the next request, if sv has it under the
// client's own name. A nil server has nothing.
func (sv *server) disown(st *statements.Statement) {
	if sv != nil && st.Native {
		st.Native = false
		sv.statements.Stray([]byte(st.Name))
	}
}

// parseKey returns the settings under which a statement parsed now is shared. If
// the open transaction has changed them, it is shared with nobody.
func (s *session) parseKey() uint64 {
	if s.link == nil || !s.link.traces.movedParse {
		return s.profile.ParseKey
	}
	if s.salt == 0 {
		s.salt = newSerial()
	}
	return s.profile.ParseKey + s.salt
}
