package session

import (
	"fmt"
	"strconv"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/lookahead"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// caching is what the cache has to do with one query.
type caching struct {
	policy cache.Policy
	bypass string // why it is not used; empty if it is
	missed bool
	// deliberate is set if an annotation or a rule asks for this very query.
	deliberate bool
}

func (c *caching) bypassFor(reason string) {
	if c.bypass == "" {
		c.bypass = reason
	}
}

// cachingOf decides whether a query may be cached, and for how long. Without a
// verdict it goes as far as it can.
func (s *session) cachingOf(t subject, verdict *catalog.Verdict) (c caching) {
	if s.atHome() {
		return caching{bypass: "relayed"} // the ages of two caches would add up
	}
	hints, variables := &t.summary.Hints, s.profile.Variables
	c.policy = s.database.Cache.Policy(t.summary.Shape)
	p := &c.policy
	if s.refresh != nil {
		hints, variables, *p = new(sqlscan.Hints), settings.Variables{}, s.refresh.policy
	}
	c.deliberate = hints.Cache || p.ByRule && p.Enabled || s.refresh != nil
	if variables.Cache != settings.Unset {
		p.Enabled = variables.Cache == settings.On
	}
	p.Enabled = (p.Enabled || hints.Cache) && !hints.NoCache
	if variables.HasTTL {
		p.MaxAge = variables.TTL
	}
	if hints.HasMaxAge {
		p.MaxAge = hints.MaxAge
	}
	if hints.HasSWR {
		p.SWR = hints.SWR
	}
	switch {
	case hints.NoCache:
		c.bypass = "noCache"
	case !p.Enabled || p.MaxAge <= 0 && (p.SWR <= 0 || !hints.HasSWR && s.refresh == nil):
		c.bypass = "disabled"
	case t.has(sqlscan.Locks):
		c.bypass = "locking"
	case t.has(sqlscan.Writes):
		c.bypass = "write"
	case !t.has(sqlscan.Reads) || t.summary.Count != 1:
		c.bypass = "not-a-single-read"
	case s.pins != 0:
		c.bypass = "pinned"
	case verdict == nil:
	case verdict.Uncacheable != "":
		c.bypass = verdict.Uncacheable
	case t.summary.Effects|verdict.Effects != 0:
		c.bypass = "volatile"
	case (verdict.Clock || t.has(sqlscan.Clock)) && !c.deliberate:
		c.bypass = "clock"
	default:
		c.bypass = s.database.Cache.Bypass()
	}
	return c
}

// lookup is a request in the form that the cache knows it by.
type lookup struct {
	lookahead.Single
	statement  *statements.Statement // nil for a simple query
	sql, types []byte
}

// tryCache answers the first batch from the cache, or finds out who fills it.
func (s *session) tryCache(f wire.Frame, t subject, st *statements.Statement, verdict *catalog.Verdict) outcome {
	w := s.work
	c := &w.batch.caching
	q, match := s.lookupOf(f, t, st)
	if match == lookahead.SoFar {
		if o := s.moreInput(); o != undecided {
			return o
		}
	}
	switch {
	case match != lookahead.Yes:
		c.bypass = "batch"
		return undecided
	case st != nil && st.ParsedUnder != s.profile.ParseKey:
		c.bypass = "settings"
		return undecided
	case !c.deliberate && bindsClock(q.Bind):
		c.bypass = "clock"
		return undecided
	}
	c.missed = true
	if w.head.answer != nil {
		return s.serve(f, t, q, verdict, w.head.answer.Hit)
	}
	settingsKey := s.profile.ResultKey
	if verdict.ReadsSettings {
		settingsKey = s.profile.FullKey
	}
	miss := cache.Miss{Policy: c.policy, Tables: verdict.Reads, Account: s.account, ReplyTo: s.self}
	miss.Key = s.database.Cache.Key(s.account.User, settingsKey, q.sql, q.types, q.Bind.Tail)
	if s.refresh != nil {
		miss.Key, miss.Refresh = s.refresh.key, true
	} else if hit := s.database.Cache.Get(w.result[:0], miss.Key, c.policy); hit.State != cachestore.Miss {
		if !hit.Shared {
			w.result = hit.Result
		}
		if hit.Refresh {
			s.startRefresh(q, miss)
		}
		return s.serve(f, t, q, verdict, hit)
	}
	miss.Shape = s.shapeOf(t, verdict)
	w.waiting = forCache
	s.keepFollowing()
	s.database.Cache.Join(miss)
	return held
}

func bindsClock(b wire.Bind) bool {
	for _, value := range b.Values {
		if sqlscan.MentionsClock(value) {
			return true
		}
	}
	return false
}

func (s *session) lookupOf(f wire.Frame, t subject, st *statements.Statement) (q lookup, match lookahead.Match) {
	w := s.work
	if st != nil {
		q = lookup{statement: st, sql: st.SQL, types: st.Types}
		if st.Epoch != w.batch.epoch { // a Parse of the same text may now infer other types
			q.types = st.ParameterTypes()
		}
		q.Single, match = lookahead.OneQuery(w.in.Bytes(), []byte(st.Name))
		return q, match
	}
	q.sql, q.Size = t.sql, wire.HeaderSize+f.Size
	if edits := s.edits(s.scan(t.sql), nil); len(edits) > 0 {
		w.scratch = rewrite.Apply(w.scratch[:0], t.sql, edits)
		q.sql = w.scratch
	}
	return q, lookahead.Yes
}

func (s *session) cacheAnswered(a *cache.Answer) {
	w := s.work
	w.waiting, w.head.answer, w.head.due = forNothing, a, 0
	switch {
	case a.Fill != nil && w.batch.epoch != s.database.Catalog.Epoch():
		a.Fill.Abandon(true) // it may no longer read the tables that we named
	case a.Fill != nil:
		w.fill = &fill{Fill: a.Fill, limit: s.database.Cache.MaxResult()}
	}
	if s.refreshIsMoot() {
		s.end(refreshed, nil)
	}
}

// cacheNotice appends why a query goes to a server, if the client has asked.
func (s *session) cacheNotice(dst []byte) []byte {
	c := &s.work.batch.caching
	switch debug := s.link.traces.debug; {
	case debug == settings.Off, debug == settings.Unset && !s.profile.Variables.Debug, s.atHome():
		return dst
	case c.missed && c.bypass == "":
		return debugNotice(dst, "miss", 0, c.policy)
	}
	c.bypassFor("batch")
	return notice(dst, "pgbeam:cache bypass reason="+c.bypass)
}

func debugNotice(dst []byte, state string, age time.Duration, p cache.Policy) []byte {
	seconds := func(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) }
	return notice(dst, fmt.Sprintf("pgbeam:cache %s age=%.1fs ttl=%ss swr=%ss", state, age.Seconds(), seconds(p.MaxAge), seconds(p.SWR)))
}

func notice(dst []byte, text string) []byte {
	return (&wire.Error{Severity: wire.SeverityNotice, Code: "00000", Message: text}).Append(dst)
}
