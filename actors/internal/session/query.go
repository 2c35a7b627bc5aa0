package session

import (
	"cmp"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// subject is the statement that a request is about.
type subject struct {
	summary *sqlscan.Summary
	sql     []byte
}

func (t subject) has(traits sqlscan.Traits) bool { return t.summary.Traits&traits != 0 }

// query handles a simple Query.
func (s *session) query(f wire.Frame) outcome {
	w := s.work
	sql, ok := wire.ViewQuery(f.Body)
	switch {
	case !ok:
		return s.fail(f, malformed())
	case len(sql) > maxSQL:
		return s.fail(f, sqlTooLong())
	}
	scan := s.scan(sql)
	t := subject{&scan.Summary, sql}
	if o := s.plan(f, t, nil); o != undecided {
		return o
	}
	if err := s.refusal(t); err != nil {
		return s.fail(f, err)
	}
	verdict := s.judgeToRun(t)
	if verdict == nil || !s.hold() {
		return held
	}
	sc, err := s.scriptFor(scan)
	switch {
	case err != nil:
		return s.fail(f, err)
	case sc.namesStatements() && !s.link.onlyOursOwed():
		return s.await()
	}
	s.lendNames(sc, true)
	s.prime(t, verdict)
	s.trace(t, verdict, wire.Bind{})

	l := s.link
	n := s.expect(replies.Query, forClient)
	s.replaceUnnamed(n, nil)
	n.script, n.capture = sc, w.fill.sending(true)
	n.shape, n.began = s.shapeOf(t, verdict), w.batch.began
	n.sampled = s.samples(n.shape, t, verdict, nil)
	if t.has(sqlscan.CopyIn) || sc.bars() {
		l.owed.Bar()
	}
	if s.server.relayed() {
		n.notices = s.cacheNotice(nil)
		return s.forward(f)
	}
	n.notices = s.cacheNotice(annotationWarnings(nil, scan))
	edits := s.edits(scan, sc)
	if len(edits) == 0 {
		return s.forward(f)
	}
	n.positions = rewrite.PositionsOf(sql, edits, s.profile.Dialect.Chars)
	w.scratch = rewrite.Apply(w.scratch[:0], sql, edits)
	l.out = wire.AppendQueryBytes(l.out, w.scratch)
	return s.drop(f)
}

// refusal returns why a query may not run, or nil.
func (s *session) refusal(t subject) *wire.Error {
	switch {
	case s.mode == config.Statement && t.has(sqlscan.LeavesOpen):
		return noTransactionBlocks()
	case s.wouldReadOthersSequences(t):
		return wire.Errorf(codeNotInState, "currval and lastval are not yet defined in this session").
			WithHint("Send the ROLLBACK as a query of its own.")
	case !s.admit(t.has(sqlscan.Control)):
		return wire.RateLimited()
	}
	return nil
}

func noTransactionBlocks() *wire.Error {
	return wire.Errorf(wire.CodeFeatureNotSupported, "transaction blocks are not allowed in statement pooling mode").
		WithHint(`Send the whole transaction as one query, or set pool_mode = "transaction".`)
}

// scan reads sql, unless that was the last text read. The result is valid until
// the next call, and while the message that holds sql is first in the input.
func (s *session) scan(sql []byte) *sqlscan.Scan {
	w := s.work
	if len(sql) == 0 || len(sql) != len(w.scanned) || &sql[0] != &w.scanned[0] {
		w.scan.Read(sql, s.profile.Dialect)
		w.scanned = sql
	}
	return &w.scan
}

// verdictAtHand returns what a statement's names mean, if that is known.
func (s *session) verdictAtHand(summary *sqlscan.Summary) *catalog.Verdict {
	if summary.Traits&sqlscan.NeedsCatalog == 0 {
		return catalog.Evident(summary)
	}
	if r := s.work.batch.resolved; r != nil && r.Shape == summary.Shape {
		return r.Verdict
	}
	return s.database.Catalog.Lookup(summary.Shape)
}

// judge returns what a statement's names mean. If that has to be looked up it
// returns nil, and the session waits.
func (s *session) judge(t subject) *catalog.Verdict {
	if v := s.verdictAtHand(t.summary); v != nil {
		return v
	}
	scan := s.scan(t.sql)
	// A statement that is read again under another encoding may have another shape.
	t.summary.Shape = scan.Shape
	s.work.waiting = forVerdict
	s.database.Catalog.Resolve(scan, s.account, s.self)
	return nil
}

// judgeToRun is judge for a request that goes to a server. An edge does not spend
// a round trip on what the home node finds out anyway.
func (s *session) judgeToRun(t subject) *catalog.Verdict {
	if s.relays() {
		return cmp.Or(s.verdictAtHand(t.summary), &unjudged)
	}
	return s.judge(t)
}

// shapeOf returns the statistics that a query counts towards.
func (s *session) shapeOf(t subject, verdict *catalog.Verdict) *shapes.Shape {
	shape := s.project.Shapes.Get(t.summary.Shape)
	if shape == nil {
		shape = s.project.Shapes.Add(t.summary.Shape, sqlscan.Normalize(t.sql, s.profile.Dialect))
	}
	if verdict != &unjudged {
		shape.Judge(verdict.Uncacheable)
	}
	return shape
}

// edits returns the changes that take our annotations out of a text, and put the
// steps of sc into it. They are valid until the next call.
func (s *session) edits(scan *sqlscan.Scan, sc *script) []rewrite.Edit {
	edits := s.work.edits[:0]
	for _, cut := range scan.Cuts {
		edits = append(edits, rewrite.Edit{Start: cut.Start, End: cut.End})
	}
	if sc != nil {
		edits = append(edits, sc.splice()...)
		slices.SortStableFunc(edits, func(a, b rewrite.Edit) int { return a.Start + a.End - b.Start - b.End })
	}
	s.work.edits = edits
	return edits
}

func annotationWarnings(dst []byte, scan *sqlscan.Scan) []byte {
	for _, text := range scan.Warnings {
		dst = (&wire.Error{Severity: wire.SeverityWarning, Code: "01000", Message: text}).Append(dst)
	}
	return dst
}
