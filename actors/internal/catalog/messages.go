package catalog

import (
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog/facts"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// Resolved answers Resolve.
type Resolved struct {
	Shape   uint64
	Verdict *Verdict
}

// request is one Resolve. The actor and the deadline race to answer it.
type request struct {
	shape     uint64
	statement *facts.Part
	account   *account.Account
	deliver   func(*Verdict)
	deadline  *time.Timer
	answered  atomic.Bool

	// The rest is the actor's.
	era      *era // whose facts it walks
	restarts int
	wanted   []facts.Key
}

func newRequest(s *sqlscan.Scan, a *account.Account, deliver func(*Verdict)) *request {
	r := &request{shape: s.Shape, statement: facts.OfStatement(s), account: a, deliver: deliver}
	r.deadline = time.AfterFunc(answerWithin, func() { r.reply(doubt(r.statement)) })
	return r
}

func (r *request) reply(v *Verdict) {
	if r.answered.CompareAndSwap(false, true) {
		r.deliver(v)
	}
}

// fetched reports the end of a fetch, and gives the connection back.
type fetched struct {
	era        *era
	keys       []facts.Key
	connection *connection // nil if there is none
	batch      facts.Batch
	took       time.Duration
	err        error
}

type (
	loginRefused struct{ fetched fetched }
	recheck      struct{}
	disconnect   struct{}
	reconfigure  struct{ config *config.Project }
	idled        struct{ fetches uint64 }
)
