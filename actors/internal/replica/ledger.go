package replica

import "sync/atomic"

// ledgerSize is the number of counters that tables share. Two tables on one
// counter only keep each other's reads on the primary a little longer.
const ledgerSize = 1024

// ledger numbers commits, and knows the latest that touched each table.
type ledger struct {
	issued atomic.Uint64
	all    atomic.Uint64 // the latest that may have touched anything
	tables [ledgerSize]atomic.Uint64
}

func (l *ledger) record(tables []uint64, all bool) {
	ticket := l.issued.Add(1)
	if all {
		raise(&l.all, ticket)
		return
	}
	for _, table := range tables {
		raise(&l.tables[table%ledgerSize], ticket)
	}
}

// needed returns the ticket that a replica must have replayed to answer for tables.
func (l *ledger) needed(tables []uint64) uint64 {
	ticket := l.all.Load()
	for _, table := range tables {
		ticket = max(ticket, l.tables[table%ledgerSize].Load())
	}
	return ticket
}

func raise(counter *atomic.Uint64, to uint64) {
	for old := counter.Load(); old < to && !counter.CompareAndSwap(old, to); {
		old = counter.Load()
	}
}
