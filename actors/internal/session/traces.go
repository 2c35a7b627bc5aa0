package session

import (
	"cmp"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const (
	// maxWritten is how many written tables are told apart in one transaction.
	maxWritten = 256

	// visibleEffects are those that a probe can find.
	visibleEffects = sqlscan.Sets | sqlscan.Temp | sqlscan.AdvisoryLock | sqlscan.HeldCursor |
		sqlscan.Prepares | sqlscan.Listens | sqlscan.Notifies | sqlscan.Releases
)

var (
	// unknownCall stands for code whose text we never saw.
	unknownCall = sqlscan.Summary{Effects: visibleEffects | sqlscan.AdvancesSequence}
	// unjudged stands for a verdict that is the home node's to reach.
	unjudged catalog.Verdict
	// unresolved stands for a verdict that is not at hand and cannot be waited for.
	unresolved = catalog.Verdict{Effects: visibleEffects, WritesAnything: true, Deallocates: true, Doubt: true}
)

// traces are what the requests since the server was last idle may have done.
type traces struct {
	effects sqlscan.Effects
	touched settings.Touched
	// defined are the effects of functions that the catalog cannot see yet.
	defined sqlscan.Effects
	// movedParse is set if a setting that shapes statements may have changed.
	movedParse bool
	// missedSequence is set if currval or lastval may have failed for our sake.
	missedSequence bool
	// debug is the last SET of pgbeam.debug, which is not read back yet.
	debug settings.Switch
	// listened is set if the client has sent a LISTEN.
	listened bool
	// mirrored is set if the server was made to listen to the client's channels.
	mirrored bool
	// suspect is set if something ran that a probe may miss. The server is reset
	// before anyone else gets it.
	suspect bool

	written  []uint64
	wroteAll bool
	ddl      bool
	traits   sqlscan.Traits
	// epoch is the catalog's, from before the first verdict that says so.
	epoch uint64
	// committed is set if a commit may have happened that publish has not told of.
	committed bool
	lastTag   tag
}

// tag is the last statement that began or ended a transaction block.
type tag uint8

const (
	noTag tag = iota
	beginTag
	commitTag
	rollbackTag
)

func (t *traces) add(summary *sqlscan.Summary, v *catalog.Verdict) {
	t.effects |= summary.Effects | v.Effects | summary.Defines&^(sqlscan.Opaque|sqlscan.ReadsSequence)
	if summary.Traits&(sqlscan.DDL|sqlscan.Control) == 0 {
		t.effects |= t.defined
	}
	t.defined |= summary.Defines
	t.traits |= summary.Traits
	t.suspect = t.suspect || v.Doubt || summary.Defines&sqlscan.Opaque != 0 && summary.Count > 1
	t.touched.Unseen = t.touched.Unseen || v.Doubt ||
		summary.Traits&(sqlscan.Dynamic|sqlscan.Commands) == sqlscan.Dynamic // it may call any function
	if v.Effects&sqlscan.Sets != 0 {
		t.touch("", false)
	}
	for _, name := range v.Settings {
		t.touch(name, v.Effects&sqlscan.Sets == 0)
	}
	for _, table := range v.Writes {
		if len(t.written) < maxWritten && !slices.Contains(t.written, table) {
			t.written = append(t.written, table)
		}
	}
	t.ddl = t.ddl || v.ChangesCatalog
	t.wroteAll = t.wroteAll || v.WritesAnything || t.ddl || len(t.written) == maxWritten
}

// touch records that a setting may have changed; "" stands for any.
func (t *traces) touch(name string, local bool) {
	t.movedParse = t.movedParse || name == "" || settings.ShapesParse(name)
	if !local && !t.touched.Add(name) {
		t.effects |= sqlscan.Opaque
	}
}

// completed takes the tag of a statement.
func (t *traces) completed(text []byte, wasInBlock bool) {
	switch string(text) {
	case "BEGIN", "START TRANSACTION":
		t.lastTag = beginTag
	case "ROLLBACK":
		t.lastTag = rollbackTag
	case "COMMIT PREPARED": // of writes that somebody else made
		t.wroteAll, t.ddl = true, true
		fallthrough
	case "COMMIT":
		t.lastTag, t.committed = commitTag, true
	default:
		t.ran()
		t.committed = t.committed || t.lastTag == commitTag || t.lastTag == noTag && !wasInBlock
	}
}

// ran notes that a statement ran, to its end or not. Behind a ROLLBACK it is in a
// transaction of its own, which may commit.
func (t *traces) ran() {
	if t.lastTag == rollbackTag {
		t.lastTag = commitTag
	}
}

// ready takes the status of a ReadyForQuery.
func (t *traces) ready(status byte) {
	t.committed = t.committed || status == 'I' && t.lastTag != rollbackTag
	t.lastTag = noTag
}

func (t *traces) wrote() bool { return t.wroteAll || len(t.written) > 0 }

// trace records what a request that is about to be sent may do.
func (s *session) trace(t subject, v *catalog.Verdict, values wire.Bind) {
	if s.server.relayed() {
		v = &unjudged // the home node reports what comes of it
	}
	tr := &s.link.traces
	before := tr.effects
	tr.epoch = cmp.Or(tr.epoch, s.work.batch.epoch)
	tr.add(t.summary, v)
	if t.has(sqlscan.Vacates) {
		s.tellProject(DatabaseWanted)
	}
	if v.Deallocates {
		s.server.statements.Distrust()
		tr.suspect = true
	}
	if (t.summary.Effects|t.summary.Defines)&(sqlscan.Sets|sqlscan.SetsLocal) == 0 && !t.has(sqlscan.Commands) {
		return
	}
	scan := s.scan(t.sql)
	for _, set := range scan.Settings {
		switch {
		case set.Param == 0:
			tr.touch(string(set.Name), set.Local)
		case values.Tail != nil && t.summary.Effects&sqlscan.Prepares == 0:
			tr.touch(settings.Fold(parameter(values, set.Param)), set.Local)
		case !set.Local: // the name comes with a later EXECUTE
			tr.effects |= sqlscan.Opaque
		}
	}
	resetsAll := false
	for i := range scan.Statements {
		switch st := &scan.Statements[i]; st.Verb {
		case sqlscan.Prepare:
			s.rememberPrepared(t.summary.Effects | v.Effects)
		case sqlscan.Execute:
			s.traceUnknown(v)
		case sqlscan.Listen:
			tr.listened = true
		case sqlscan.Reset:
			resetsAll = resetsAll || st.Name == nil
		default:
		}
	}
	switch nameless := t.summary.Effects&sqlscan.Sets != 0 && len(scan.Settings) == 0; {
	case resetsAll && nameless && (before|v.Effects)&sqlscan.Sets == 0 && s.profile.Current == s.profile.Startup:
		tr.effects &^= sqlscan.Sets // a driver's housekeeping, with nothing to reset
	case resetsAll, nameless:
		tr.touch("", false)
	}
}

// parameter returns the value of $param, or nil.
func parameter(values wire.Bind, param int) []byte {
	for n, value := range values.Values {
		if n == param {
			return value
		}
	}
	return nil
}

// sqlPrepared is what a client's statements from SQL PREPARE may do when run.
type sqlPrepared struct {
	effects sqlscan.Effects
	touched settings.Touched
}

func (s *session) rememberPrepared(effects sqlscan.Effects) {
	if s.prepared == nil {
		s.prepared = new(sqlPrepared)
	}
	s.prepared.effects |= effects &^ sqlscan.Prepares
	if !s.prepared.touched.Merge(s.link.traces.touched) {
		s.prepared.effects |= sqlscan.Opaque
	}
}

// traceUnknown records that one of the statements from SQL PREPARE may run.
func (s *session) traceUnknown(v *catalog.Verdict) {
	var summary sqlscan.Summary
	if p := s.prepared; p != nil {
		if summary.Effects = p.effects; !s.link.traces.touched.Merge(p.touched) {
			summary.Effects |= sqlscan.Opaque
		}
	}
	s.claimSequences(subject{summary: &summary}, v)
	s.link.traces.add(&summary, v)
}
