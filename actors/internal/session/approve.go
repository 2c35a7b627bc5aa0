package session

import (
	"cmp"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// subject is the statement that a request is about.
type subject struct {
	summary *sqlscan.Summary
	sql     []byte
}

func (t subject) has(traits sqlscan.Traits) bool { return t.summary.Traits&traits != 0 }

// approve takes a Query or a Bind as far as a server that is ready to run it. It may
// be answered, refused or held on the way, and is otherwise undecided. For a Query,
// st is nil and there are no values.
func (s *session) approve(f wire.Frame, t subject, st *statements.Statement, values wire.Bind) (*catalog.Verdict, outcome) {
	if o := s.plan(f, t, st); o != undecided {
		return nil, o
	}
	if err := s.refusal(t, values); err != nil {
		return nil, s.fail(f, err)
	}
	verdict := s.judgeToRun(t)
	if verdict == nil || !s.hold() {
		return nil, held
	}
	return verdict, undecided
}

// refusal returns why a query may not run, or nil.
func (s *session) refusal(t subject, values wire.Bind) *wire.Error {
	switch {
	case s.mode == config.Statement && t.has(sqlscan.LeavesOpen):
		return noTransactionBlocks()
	case s.wouldReadOthersSequences(t):
		return wire.Errorf(codeNotInState, "currval and lastval are not yet defined in this session").
			WithHint("Send the ROLLBACK as a query of its own.")
	case !s.admit(t.has(sqlscan.Control)):
		return wire.RateLimited()
	case t.summary.Effects&(sqlscan.Sets|sqlscan.SetsLocal) != 0:
		return checkSetConfig(s.scan(t.sql), values)
	}
	return nil
}

// admit applies the project's rate limit to a query. One that only begins or ends
// a transaction is free, so that a client can always let go of its locks.
func (s *session) admit(free bool) bool {
	h := &s.work.head
	if !h.admitted {
		h.admitted = free || s.conn == nil || s.project.Limiter == nil || s.project.Limiter.Allow()
	}
	return h.admitted
}

// checkSetConfig holds set_config to the rules that SET has for our own variables.
func checkSetConfig(scan *sqlscan.Scan, values wire.Bind) *wire.Error {
	for _, call := range scan.Calls {
		name, value := call.Name.Text, call.Value.Text
		if call.Name.Param != 0 {
			name = parameter(values, call.Name.Param)
		}
		if call.Value.Param != 0 {
			value = parameter(values, call.Value.Param)
		}
		if err := settings.CheckCall(name, value); err != nil {
			return err
		}
	}
	return nil
}

func noTransactionBlocks() *wire.Error {
	return wire.Errorf(wire.CodeFeatureNotSupported, "transaction blocks are not allowed in statement pooling mode").
		WithHint(`Send the whole transaction as one query, or set pool_mode = "transaction".`)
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
