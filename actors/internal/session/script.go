package session

import (
	"cmp"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// script lists the statements of a request in which some concern the session, so
// that each CommandComplete can be matched to one. The nil script concerns nothing.
type script struct {
	steps   []step
	next    int
	barrier bool // later requests depend on its outcome
}

// step is one statement that the server will run.
type step struct {
	verb  sqlscan.Verb
	name  string
	debug settings.Switch // what it does to pgbeam.debug
	// A step of our own has sql. It runs before or after the client's statement
	// that begins or ends at offset at.
	sql    string
	at     int
	before bool
}

// scriptFor returns the script of a text, or why it must not run.
func (s *session) scriptFor(scan *sqlscan.Scan) (*script, *wire.Error) {
	if scan.Traits&sqlscan.Commands == 0 {
		return nil, nil
	}
	needed := false
	for i := range scan.Statements {
		st := &scan.Statements[i]
		if err := checkVariable(st); err != nil {
			return nil, err
		}
		needed = needed || s.concerns(st)
	}
	switch {
	case !needed:
		return nil, nil
	case len(scan.Statements) < scan.Count:
		return nil, wire.LimitExceeded("statements in one query that changes the session", len(scan.Statements)).
			WithHint("Send the statements as several queries.")
	}
	sc := new(script)
	for i := range scan.Statements {
		s.addSteps(sc, &scan.Statements[i])
	}
	return sc, nil
}

func checkVariable(st *sqlscan.Statement) *wire.Error {
	switch {
	case st.Verb != sqlscan.Set && st.Verb != sqlscan.Reset && st.Verb != sqlscan.Show, !settings.IsOwn(string(st.Name)):
		return nil
	case st.Verb == sqlscan.Set && st.Value != nil:
		return settings.Check(string(st.Name), string(st.Value))
	}
	return settings.CheckName(string(st.Name))
}

func (s *session) concerns(st *sqlscan.Statement) bool {
	switch st.Verb {
	case sqlscan.Set:
		return settings.ShapesText(string(st.Name)) || settings.IsOwn(string(st.Name))
	case sqlscan.Reset:
		return s.profile.Startup != settings.Values{}
	case sqlscan.Unlisten, sqlscan.Savepoint, sqlscan.Release, sqlscan.RollbackTo:
		return s.channels != nil
	case sqlscan.Show, sqlscan.Prepare, sqlscan.Execute, sqlscan.Deallocate, sqlscan.DiscardAll, sqlscan.DiscardSequences:
		return true
	default:
		return false
	}
}

func (s *session) addSteps(sc *script, st *sqlscan.Statement) {
	name := string(st.Name)
	ownSteps := !s.server.relayed() // else the home node takes them
	if st.Verb == sqlscan.Show && ownSteps {
		c := s.project.Config.Load().Cache
		sc.steps = append(sc.steps, step{sql: settings.BeforeShow(name, c.Enabled, c.MaxAge), at: st.Span.Start, before: true})
	}
	sc.steps = append(sc.steps, step{verb: st.Verb, name: name, debug: settings.DebugSwitch(name, string(st.Value))})
	if st.Verb == sqlscan.Reset && ownSteps {
		for _, sql := range settings.AfterReset(s.profile.Startup, name, st.Local) {
			sc.steps = append(sc.steps, step{sql: sql, at: st.Span.End})
		}
	}
	switch st.Verb {
	case sqlscan.Set:
		sc.barrier = sc.barrier || settings.ShapesText(name)
	case sqlscan.Prepare, sqlscan.Deallocate, sqlscan.DiscardAll:
		sc.barrier = true
	default:
	}
}

// splice returns the edits that put our own steps into a simple query.
func (sc *script) splice() (edits []rewrite.Edit) {
	for _, st := range sc.steps {
		switch {
		case st.before:
			edits = append(edits, rewrite.Edit{Start: st.at, End: st.at, Text: st.sql + ";"})
		case st.sql != "":
			edits = append(edits, rewrite.Edit{Start: st.at, End: st.at, Text: ";" + st.sql})
		}
	}
	return edits
}

// around takes our own steps out of the script of a portal, where they are
// requests of their own.
func (sc *script) around() (before, after []string) {
	if sc == nil {
		return nil, nil
	}
	sc.steps = slices.DeleteFunc(sc.steps, func(st step) bool {
		switch {
		case st.before:
			before = append(before, st.sql)
		case st.sql != "":
			after = append(after, st.sql)
		}
		return st.sql != ""
	})
	return before, after
}

func (sc *script) bars() bool { return sc != nil && sc.barrier }

func (sc *script) has(verbs ...sqlscan.Verb) bool {
	return sc != nil && slices.ContainsFunc(sc.steps, func(st step) bool { return slices.Contains(verbs, st.verb) && st.sql == "" })
}

func (sc *script) executes() bool { return sc.has(sqlscan.Execute) }

func (sc *script) namesStatements() bool {
	return sc.has(sqlscan.Prepare, sqlscan.Execute, sqlscan.Deallocate)
}

// current returns the step that the server is answering, or nil.
func (sc *script) current() *step {
	if sc == nil || sc.next >= len(sc.steps) {
		return nil
	}
	return &sc.steps[sc.next]
}

// completed takes the tag of one of the client's statements, which is step if the
// request has a script.
func (s *session) completed(step *step, tag []byte) {
	l := s.link
	verb := sqlscan.Other
	if step != nil {
		verb, l.traces.debug = step.verb, cmp.Or(step.debug, l.traces.debug)
	}
	l.traces.completed(tag, l.owed.InBlock())
	s.followChannels(verb, step, tag)
	if verb == sqlscan.Deallocate || verb == sqlscan.DiscardAll {
		s.deallocated(step.name)
	}
	switch {
	case s.server.relayed(): // the home node reports the rest
	case verb == sqlscan.DiscardAll:
		s.pin(0)
		s.prepared, s.listensItself = nil, false
		s.profile = s.profile.With(s.profile.Startup, s.profile.Status)
		s.server.settings, l.discarded = settings.Values{}, l.inBatch
		l.traces.effects &^= sqlscan.Opaque | sqlscan.Sets | sqlscan.AdvancesSequence
	case verb == sqlscan.DiscardSequences:
		s.pin(s.pins &^ pins.Sequence)
		l.traces.effects &^= sqlscan.AdvancesSequence
	}
}
