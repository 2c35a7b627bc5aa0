package cache

import (
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/cachestore"
)

// Hit is the answer to a look-up. Its State is cachestore.Miss if there is none.
type Hit = cachestore.Hit

// The states of a Hit that has a result.
const (
	Fresh = cachestore.Fresh
	Stale = cachestore.Stale
)

// Miss asks for a result that L1 lacks, or for the right to refresh one.
type Miss struct {
	Key     cachestore.Key
	Policy  Policy
	Tables  []uint64      // what the query reads; never changed afterwards
	Shape   *shapes.Shape // may be nil
	Account *account.Account
	ReplyTo mailbox.Ref
	Refresh bool
}

// Answer is the reply to a Miss. With a Hit, serve it and leave its Result
// unchanged, since others share it. With a Fill, run the query for everyone.
// With neither, run it uncached; for a refresh, there is nothing to do.
type Answer struct {
	Hit  Hit
	Fill *Fill
}

// Fill is the duty to run a query that others wait for. The first call of Store
// or Abandon ends it, and later calls do nothing.
type Fill struct {
	keeper mailbox.Ref
	flight *flight
	miss   *Miss
	ended  atomic.Bool
}

// Store hands the result to those who wait, and owns it from then on. It is in
// L1 when Store returns, unless one of its tables was invalidated since the Miss.
func (f *Fill) Store(result []byte) {
	if f.ended.Swap(true) || f.flight.over.Swap(true) {
		return
	}
	if compared, changed := f.flight.entry.Put(result, f.miss.Policy.freshness()); compared {
		f.miss.Shape.Compared(changed)
	}
	f.keeper.Send(stored{f, result})
}

// Abandon gives up. With retry, the fault was the leader's own and a waiter
// takes its place. Without, the query failed or cannot be kept, and each waiter
// runs it.
func (f *Fill) Abandon(retry bool) {
	if !f.ended.Swap(true) {
		f.keeper.Send(abandoned{f, retry})
	}
}

// Messages about flights.
type (
	left    struct{ who mailbox.Ref }
	fetched struct {
		flight *flight
		hit    Hit
	}
	stored struct {
		fill   *Fill
		result []byte
	}
	abandoned struct {
		fill  *Fill
		retry bool
	}
	overdue struct{ flight *flight }
)

// Messages about the cache's own connections.
type (
	reconfigured struct{}
	disconnect   struct{}
	woke         struct{}
	stop         struct{}

	rely          struct{ standing *Standing }
	edgeCame      struct{ edge *edge }
	edgeWent      struct{ edge *edge }
	reportDue     struct{}
	heldTooLong   struct{ generation uint64 }
	listenerDue   struct{ generation uint64 }
	streamChanged struct {
		generation uint64
		err        error // nil when it has come up
	}
)
