package session

import (
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// SQL and the protocol share one namespace for statements, so PREPARE, EXECUTE and
// DEALLOCATE must find the names that the client gave with Parse.

// lendNames puts the statements that SQL is about to name on the server, under the
// names by which the client defined them with Parse.
func (s *session) lendNames(sc *script, simple bool) {
	if !sc.namesStatements() {
		return
	}
	// Ahead of a Query, an error in a Parse would make the server wait for a Sync
	// that the client has no reason to send.
	why := assisting
	if simple && !s.link.inBatch {
		why = aside
	}
	var lent []string
	for _, step := range sc.steps {
		st := s.statements.Find([]byte(step.name))
		if step.name == "" || st == nil || st.Native || slices.Contains(lent, st.Name) {
			continue
		}
		switch step.verb {
		case sqlscan.Prepare, sqlscan.Deallocate:
			s.occupy(st, why)
		case sqlscan.Execute:
			n := s.ownParse([]byte(st.Name), st.SQL, st.ParameterTypes(), why)
			n.statement, st.Native, s.hasNatives = st, true, true
			s.changes(n, reparsed, st.Name)
		default:
			continue
		}
		lent = append(lent, st.Name)
	}
	if why == aside && len(lent) > 0 {
		s.ownSync(aside)
	}
}

// traceExecuted records what the statements from Parse that sc executes may do.
func (s *session) traceExecuted(sc *script) {
	for _, step := range sc.steps {
		st := s.statements.Find([]byte(step.name))
		if step.verb != sqlscan.Execute || step.name == "" || st == nil {
			continue
		}
		verdict := s.verdictAtHand(&st.Summary)
		if verdict == nil || subjectOf(st).has(sqlscan.Commands) { // no script follows a command that runs this way
			verdict = &unresolved
		}
		s.trace(subjectOf(st), verdict, wire.Bind{})
	}
}

// deallocated takes a DEALLOCATE of one name, or of all if name is empty.
func (s *session) deallocated(name string) {
	table := &s.server.statements
	switch st := s.statements.Find([]byte(name)); {
	case name == "":
		s.statements.RemoveAll()
		table.Deallocated()
	case st != nil:
		s.statements.Remove(st)
		table.Gone([]byte(st.Name))
	case statements.IsOurs([]byte(strings.ToLower(name))): // read from pg_prepared_statements
		table.Distrust()
	}
}
