package session

import (
	"bytes"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/lookahead"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// plan decides, at the first message of a batch, whether the cache or a replica
// answers it. st is its statement, or nil for a simple query.
func (s *session) plan(f wire.Frame, t subject, st *statements.Statement) outcome {
	w := s.work
	if w.head.planned || s.link != nil && s.link.inBatch {
		return undecided
	}
	o := s.choose(f, t, st)
	if o == undecided {
		w.head.planned = true // requests of ours may now go out on its behalf
	}
	return o
}

func (s *session) choose(f wire.Frame, t subject, st *statements.Statement) outcome {
	c := &s.work.batch.caching
	*c = s.cachingOf(t, nil)
	routable := !s.work.head.borrowed && s.mayUseReplica(t)
	switch {
	case c.bypass != "" && !routable:
		return undecided
	case s.link != nil && s.link.owed.InBlock():
		c.bypassFor("transaction")
		return undecided
	case !s.quiet() && c.bypass != "" && !t.summary.Hints.Replica:
		return undecided // the primary is at work for this client already
	case !s.quiet():
		return s.await() // what is in flight may change the answer, and comes first
	}
	verdict := s.judge(t)
	if verdict == nil {
		return held
	}
	if *c = s.cachingOf(t, verdict); c.bypass == "" {
		if o := s.tryCache(f, t, st, verdict); o != undecided {
			return o
		}
	}
	if routable {
		return s.tryReplica(f, t, verdict)
	}
	return undecided
}

// mayUseReplica reports whether anything that needs no look-up keeps a query on
// the primary.
func (s *session) mayUseReplica(t subject) bool {
	return s.project.Replicas.Load() != nil && (t.summary.Hints.Replica || s.project.Config.Load().AutoReadRouting) &&
		t.has(sqlscan.Reads) && s.pins == 0 && !s.relays() && !s.profile.Immovable && !s.profile.Serializable && !s.memo.serializable.Load()
}

// routing gathers what a batch reads.
type routing struct {
	tables    []uint64
	automatic bool // some statement in it did not ask for a replica
	binds     bool
}

// add reports whether one more statement can run on a replica.
func (r *routing) add(summary *sqlscan.Summary, v *catalog.Verdict, auto bool) bool {
	if v == nil || summary.Traits&sqlscan.Reads == 0 || summary.Effects|v.Effects != 0 {
		return false
	}
	if r.tables == nil {
		r.tables = v.Reads[:len(v.Reads):len(v.Reads)] // appending must copy
	} else if len(v.Reads) > 0 && (len(r.tables) == 0 || &r.tables[0] != &v.Reads[0]) {
		r.tables = append(r.tables, v.Reads...)
	}
	if summary.Hints.Replica {
		return v.ReadOnly
	}
	r.automatic = true
	return auto && v.StandbySafe
}

// tryReplica sends the batch to a replica if all of it can run there.
func (s *session) tryReplica(f wire.Frame, t subject, verdict *catalog.Verdict) outcome {
	auto := s.project.Config.Load().AutoReadRouting
	var r routing
	if !r.add(t.summary, verdict, auto) {
		return undecided
	}
	if f.Kind != 'Q' {
		switch s.walkForReplica(&r, auto) {
		case lookahead.SoFar:
			return s.moreInput()
		case lookahead.No:
			return undecided
		case lookahead.Yes:
		}
	}
	current := r.automatic || s.work.fill != nil || s.atHome() // an edge may be filling its cache
	if host := s.project.Replicas.Load().Pick(s.account, r.tables, current); host != nil {
		s.leaveForReplica(host)
	}
	return undecided
}

// walkForReplica looks at an extended batch, whose first statement is in r.
func (s *session) walkForReplica(r *routing, auto bool) lookahead.Match {
	var lastParsed, lastBound []byte
	parsed, first := false, true
	_, match := lookahead.WalkWhole(s.work.in.Bytes(), func(f wire.Frame) lookahead.Match {
		isFirst := first
		first = false
		switch f.Kind {
		case 'P':
			p, ok := wire.ViewParse(f.Body)
			if lastParsed, parsed = p.Name, true; !ok || isFirst {
				return lookahead.GoOn(ok)
			}
			summary := &s.scan(p.SQL).Summary
			return lookahead.GoOn(r.add(summary, s.verdictAtHand(summary), auto))
		case 'B':
			b, ok := wire.ViewBind(f.Body)
			if lastBound, r.binds = b.Portal, true; !ok || parsed && bytes.Equal(b.Statement, lastParsed) {
				return lookahead.GoOn(ok)
			}
			st := s.statements.Find(b.Statement)
			return lookahead.GoOn(st != nil && r.add(&st.Summary, s.verdictAtHand(&st.Summary), auto))
		case 'E':
			portal, _, ok := wire.ViewExecute(f.Body)
			return lookahead.GoOn(ok && r.binds && bytes.Equal(portal, lastBound))
		}
		return lookahead.GoOn(f.Kind == 'D' || f.Kind == 'C')
	})
	if match == lookahead.Yes && !r.binds {
		return lookahead.No
	}
	return match
}
