package session

import (
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// query handles a simple Query.
func (s *session) query(f wire.Frame) outcome {
	w := s.work
	sql, ok := wire.ViewQuery(f.Body)
	switch {
	case !ok:
		return s.fail(f, malformed())
	case len(sql) > maxSQL:
		return s.fail(f, sqlTooLong())
	case s.scanAside(sql):
		return held
	}
	scan := s.scan(sql)
	t := subject{&scan.Summary, sql}
	verdict, o := s.approve(f, t, nil, wire.Bind{})
	if o != undecided {
		return o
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
	if sc.executes() {
		s.traceExecuted(sc)
		s.scan(sql) // t and scan describe the last text read
	}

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
	w.scratch = append(rewrite.Apply(w.scratch[:0], sql, edits), 0)
	l.out = l.bulk.Append(wire.AppendHeader(l.out, 'Q', len(w.scratch)), w.scratch)
	return s.drop(f)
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
