package session

import (
	"bytes"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/lookahead"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

func subjectOf(st *statements.Statement) subject { return subject{&st.Summary, st.SQL} }

// parse handles a Parse. It always reaches a server if one is free, so that it
// sees today's schema.
func (s *session) parse(f wire.Frame) outcome {
	w := s.work
	p, ok := wire.ViewParse(f.Body)
	switch {
	case !ok:
		return s.fail(f, malformed())
	case len(p.SQL) > maxSQL:
		return s.fail(f, sqlTooLong())
	case len(p.Name) > 0 && s.unsure(p.Name):
		return s.await()
	case s.scanAside(p.SQL):
		return held
	}
	st := s.draft(p)
	if st.Name != "" {
		if existing := s.statements.Find(p.Name); existing != nil {
			return s.parseDuplicate(f, existing)
		}
		if err := s.statements.Admit(st); err != nil {
			return s.fail(f, err)
		}
	}
	if o := s.plan(f, subjectOf(st), st); o != undecided {
		return o
	}
	verdict := s.judgeToRun(subjectOf(st))
	if verdict == nil {
		return held
	}
	if o := s.parseFromMemory(f, st, verdict); o != undecided {
		return o
	}
	if !s.hold() {
		return held
	}
	s.prime(subjectOf(st), verdict)
	var warnings []byte
	if st.Summary.Hints.Annotated {
		warnings = annotationWarnings(nil, s.scan(p.SQL))
	}
	if st.Name != "" {
		s.statements.Add(st)
	}
	s.prepare(st, forClient, warnings, st.Name != "" || w.fill.sending(false))
	return s.drop(f)
}

// draft returns the statement that p would define.
func (s *session) draft(p wire.Parse) *statements.Statement {
	w := s.work
	if w.head.draft != nil {
		return w.head.draft
	}
	scan, sql := s.scan(p.SQL), p.SQL
	var positions rewrite.Positions
	if edits := s.edits(scan, nil); len(edits) > 0 {
		positions = rewrite.PositionsOf(sql, edits, s.profile.Dialect.Chars)
		w.scratch = rewrite.Apply(w.scratch[:0], sql, edits)
		sql = w.scratch
	}
	st := statements.New(p.Name, sql, p.Types)
	st.Summary, st.Positions, st.ParsedUnder = scan.Summary, positions, s.parseKey()
	st.Epoch = w.batch.epoch
	if st.Summary.Hints.Annotated && s.project.Relay.Load() != nil {
		st.Annotated = bytes.Clone(p.SQL)
	}
	w.head.draft = st
	return st
}

// parseDuplicate lets the server refuse a name that is taken. It checks the text
// first, and knows what the error does to the transaction.
func (s *session) parseDuplicate(f wire.Frame, existing *statements.Statement) outcome {
	if !s.hold() {
		return held
	}
	s.occupy(existing, assisting)
	s.expect(replies.Parse, forClient)
	return s.forward(f)
}

// define adds a statement that no server has seen.
func (s *session) define(st *statements.Statement) {
	if st.Name == "" {
		s.defineUnnamed(st)
	} else {
		s.statements.Add(st)
	}
	s.work.out = wire.AppendHeader(s.work.out, '1', 0)
}

func (s *session) defineUnnamed(st *statements.Statement) {
	s.statements.Replace(st)
	s.statements.Replaced(st)
}

// parseFromMemory answers the Parse of a statement that is known to be good, in a
// batch that runs nothing. It does so when no server is free, because a client that
// prepares synchronously may be the very one that keeps the pool busy. It also does
// so for a query that the cache may go on to answer.
func (s *session) parseFromMemory(f wire.Frame, st *statements.Statement, verdict *catalog.Verdict) outcome {
	w := s.work
	if !s.quiet() || s.pins != 0 || w.fill.sending(false) {
		return undecided
	}
	size, match := lookahead.OnlyParses(w.in.Bytes())
	if match == lookahead.No {
		return undecided
	}
	d, epoch, seen := s.memo.known.Recall(st.Key(s.profile.ParseKey))
	current := epoch == s.database.Catalog.Epoch()
	c := s.cachingOf(subjectOf(st), verdict)
	cached := verdict != &unjudged && c.bypass == "" && current && w.now-seen < c.policy.MaxAge
	w.batch.detachable = match == lookahead.Yes && size == 0 && (c.bypass == "" || s.mayUseReplica(subjectOf(st)) && verdict.ReadOnly)
	switch {
	case d == nil, !current && !subjectOf(st).has(sqlscan.Control):
		if size > 0 && s.mode != config.Session && !s.profile.Immovable && !w.head.triedSpare {
			w.head.due = w.now + sparePatience
		}
		return undecided
	case match == lookahead.SoFar:
		return s.moreInput()
	case cached, w.head.poolBusy:
		st.Description, w.batch.recalled = d, st
		st.Provisional = true
		s.define(st)
		return s.drop(f)
	case s.server == nil && !s.relays():
		s.borrow(true)
		return held
	}
	return undecided
}

// moreInput waits for the rest of a batch that may need no server, within reason.
func (s *session) moreInput() outcome {
	const maxLookahead = 1 << 20
	if w := s.work; w.finished || len(w.in.Bytes()) >= maxLookahead {
		return undecided
	}
	return short
}
