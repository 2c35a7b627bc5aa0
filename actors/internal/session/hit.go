package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/lookahead"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// serve answers a batch with a cached result, which is a RowDescription, the rows
// and a CommandComplete. It gives way to the server where the client needs more.
func (s *session) serve(f wire.Frame, t subject, q lookup, verdict *catalog.Verdict, hit cache.Hit) outcome {
	w := s.work
	description, rows, ok := wire.NextFrame(hit.Result)
	if hit.State == cachestore.Miss || !ok || description.Kind != 'T' || !s.suits(q, description.Body) {
		return undecided
	}
	if len(rows) > maxUnsent && !slowClients.Admits(rows, s.slowLimit()) {
		w.batch.caching.bypass = "slow-clients"
		return undecided
	}
	if !s.admit(false) {
		return s.fail(f, wire.RateLimited())
	}
	if t.summary.Hints.Annotated && f.Kind != 'B' {
		w.out = annotationWarnings(w.out, s.scanOriginal(f))
	}
	if q.statement == nil {
		s.defineUnnamed(nil)
		s.serveRows(hit, hit.Result)
	} else {
		s.serveExtended(q, hit, description.Body, rows)
	}
	s.shapeOf(t, verdict).Record(clock()-w.batch.began, len(rows), true)
	if q.Has(lookahead.CloseStatement) {
		s.closeUnseen(q.statement) // last, for t borrows from it
	}
	s.sayReady('I')
	w.in.Skip(q.Size)
	return s.took('S', false)
}

// closeUnseen removes a statement whose Close no server sees.
func (s *session) closeUnseen(st *statements.Statement) {
	if st.Name == "" {
		s.defineUnnamed(nil)
		return
	}
	s.statements.Remove(st)
	s.server.disown(st)
}

func (s *session) scanOriginal(f wire.Frame) *sqlscan.Scan {
	if p, ok := wire.ViewParse(f.Body); ok && f.Kind == 'P' {
		return s.scan(p.SQL)
	}
	sql, _ := wire.ViewQuery(f.Body)
	return s.scan(sql)
}

// suits reports whether a result with the given columns can answer q.
func (s *session) suits(q lookup, row []byte) bool {
	st := q.statement
	if st == nil {
		return true
	}
	if q.Has(lookahead.DescribeStatement) && !st.Description.Complete() {
		d, epoch, _ := s.memo.known.Recall(st.Key(s.profile.ParseKey))
		if d == nil || epoch != s.database.Catalog.Epoch() || statements.Columns(d.Row) != statements.Columns(row) {
			return false
		}
		st.Description = d
	}
	return !st.HasFixedRows() || st.Keeps(statements.Columns(row))
}

func (s *session) serveExtended(q lookup, hit cache.Hit, row, rows []byte) {
	w, st := s.work, q.statement
	if st.Provisional = false; st.Description == nil && st.Name != "" {
		st.Description = statements.Describe(nil, row)
	}
	for _, step := range q.Steps {
		switch step {
		case lookahead.Parse:
			s.define(st)
		case lookahead.DescribeStatement:
			w.out = appendDescription(w.out, st.Description)
		case lookahead.Bind:
			w.out = wire.AppendHeader(w.out, '2', 0)
		case lookahead.DescribePortal:
			w.out = wire.AppendMessage(w.out, 'T', row)
		case lookahead.Execute:
			s.serveRows(hit, rows)
		case lookahead.ClosePortal, lookahead.CloseStatement:
			w.out = wire.AppendHeader(w.out, '3', 0)
		}
	}
}

func (s *session) serveRows(hit cache.Hit, rows []byte) {
	w := s.work
	if s.profile.Variables.Debug {
		w.out = debugNotice(w.out, hit.State.String(), hit.Age, w.batch.caching.policy)
	}
	w.out = w.bulk.Append(w.out, rows)
}
