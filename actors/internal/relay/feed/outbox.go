// Package feed carries a database's invalidations between nodes.
//
// A node that has a database in use subscribes: an edge to its home node, and a home
// node to each of its siblings. Changes flow one way, so none comes round again:
//
//	made on a home node        to its siblings and edges
//	made directly by an edge   up to its home node, and on as if made there
//	heard from anywhere else   to the edges
//
// Nothing is replayed. A subscriber takes the end of a subscription for a gap.
package feed

import "sync/atomic"

// Change is what a peer can no longer go by.
type Change struct {
	Tables []uint64 // the results that read these
	All    bool     // every result
	DDL    bool     // verdicts
	Logins bool     // proofs and verifiers
}

// Everything is the change that stands for a gap.
var Everything = Change{All: true, DDL: true}

// Empty reports whether c changes nothing.
func (c Change) Empty() bool { return len(c.Tables) == 0 && !c.All && !c.DDL && !c.Logins }

const (
	outboxSlots = 256
	maxProbes   = 8
)

// Outbox merges the changes that have yet to be sent. It has a fixed size: too many
// tables become All.
type Outbox struct {
	tables           [outboxSlots]atomic.Uint64 // 0 is a free slot
	all, ddl, logins atomic.Bool
	signalled        atomic.Bool
	ready            chan struct{}
}

// NewOutbox returns an empty Outbox.
func NewOutbox() *Outbox { return &Outbox{ready: make(chan struct{}, 1)} }

// Add never blocks, allocates nothing and keeps nothing of c.
func (o *Outbox) Add(c Change) {
	for _, table := range c.Tables {
		c.All = c.All || !o.note(table)
	}
	raise(&o.all, c.All)
	raise(&o.ddl, c.DDL)
	raise(&o.logins, c.Logins)
	if !o.signalled.Swap(true) {
		select {
		case o.ready <- struct{}{}:
		default:
		}
	}
}

func raise(flag *atomic.Bool, on bool) {
	if on {
		flag.Store(true)
	}
}

func (o *Outbox) note(table uint64) bool {
	for i := uint64(0); i < maxProbes && table != 0; i++ {
		slot := &o.tables[(table+i)%outboxSlots]
		if slot.Load() == table || slot.CompareAndSwap(0, table) {
			return true
		}
	}
	return false
}

// Ready delivers when there may be something to Take.
func (o *Outbox) Ready() <-chan struct{} { return o.ready }

// Take removes and returns all that was added.
func (o *Outbox) Take() (c Change) {
	o.signalled.Store(false) // first, so that what is added from now on signals again
	for i := range o.tables {
		if o.tables[i].Load() == 0 {
			continue
		}
		if table := o.tables[i].Swap(0); table != 0 {
			c.Tables = append(c.Tables, table)
		}
	}
	c.All, c.DDL, c.Logins = o.all.Swap(false), o.ddl.Swap(false), o.logins.Swap(false)
	return c
}
