package cachestore

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/cachestore/internal/l2"
)

const (
	deliveryTimeout = 500 * time.Millisecond
	// deliveryGap lets a burst of commits share one call to L2.
	deliveryGap = time.Millisecond
)

// debt is the invalidations of a scope that L2 has not confirmed. Adding to it
// takes no lock and no memory: more tables than fit become the whole scope.
type debt struct {
	tables [64]atomic.Uint64 // a set, with 0 for a free slot
	all    atomic.Bool

	added, paid atomic.Uint64 // calls of add: made, and confirmed by L2
	delivering  atomic.Bool   // a goroutine is at work, or the scope is among the debtors
	turn        chan struct{} // held while paying, and while using noted
	noted       bool          // it is in the ledger
}

func (d *debt) settled() bool { return d.paid.Load() == d.added.Load() }

func (d *debt) add(tables []uint64, all bool) {
	d.include(tables, all)
	d.added.Add(1)
}

func (d *debt) include(tables []uint64, all bool) {
	if all || slices.ContainsFunc(tables, func(table uint64) bool { return !d.insert(table) }) {
		d.all.Store(true)
	}
}

func (d *debt) insert(table uint64) bool {
	if table == 0 {
		return false
	}
	for i := range uint64(len(d.tables)) {
		slot := &d.tables[(table+i)%uint64(len(d.tables))]
		if slot.Load() == table || slot.CompareAndSwap(0, table) {
			return true
		}
	}
	return false
}

// take empties the set.
func (d *debt) take() (tables []uint64, all bool) {
	for i := range d.tables {
		if d.tables[i].Load() != 0 {
			tables = append(tables, d.tables[i].Swap(0))
		}
	}
	if d.all.Swap(false) {
		return nil, true
	}
	return tables, false
}

// settle returns nil once L2 has every invalidation made before the call.
func (sc *scope) settle(ctx context.Context) error {
	d := &sc.owed
	target := d.added.Load()
	if d.paid.Load() >= target {
		return nil
	}
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if d.paid.Load() >= target {
		return nil
	}
	target = d.added.Load()
	if tables, all := d.take(); all || len(tables) > 0 {
		if err := sc.store.link.Invalidate(ctx, l2.Change{Scope: sc.id, Tables: tables}); err != nil {
			d.include(tables, all)
			return err
		}
	}
	d.paid.Store(target)
	return nil
}

// pay settles, and keeps the ledger in step with the outcome.
func (sc *scope) pay() bool {
	ctx, cancel := context.WithTimeout(context.Background(), deliveryTimeout)
	defer cancel()
	failed := sc.settle(ctx) != nil

	d := &sc.owed
	d.turn <- struct{}{}
	defer func() { <-d.turn }()
	if d.noted != failed {
		d.noted = failed
		sc.store.ledger.set(sc.id, failed)
	}
	return !failed
}

func (sc *scope) startDelivery() {
	if !sc.owed.delivering.Load() && sc.owed.delivering.CompareAndSwap(false, true) {
		go sc.deliver()
	}
}

// deliver pays until nothing is owed. If L2 fails, the scope joins the debtors
// and needs no goroutine while it waits.
func (sc *scope) deliver() {
	s := sc.store
	for sc.pay() {
		time.Sleep(deliveryGap)
		sc.owed.delivering.Store(false)
		if sc.owed.settled() || !sc.owed.delivering.CompareAndSwap(false, true) {
			s.mu.Lock()
			s.forgetIfUnused(sc)
			s.mu.Unlock()
			return
		}
	}
	s.mu.Lock()
	s.debtors[sc] = struct{}{}
	s.mu.Unlock()
}

// collectDebts gives every debtor another try.
func (s *Store) collectDebts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for sc := range s.debtors {
		go sc.deliver()
	}
	clear(s.debtors)
}

// inheritDebts takes over what an earlier process could not deliver.
func (s *Store) inheritDebts() {
	for _, id := range s.ledger.list() {
		sc := s.acquire(id, nil)
		sc.owed.add(nil, true)
		sc.owed.noted = true
		sc.owed.delivering.Store(true)
		s.debtors[sc] = struct{}{}
		s.release(sc, nil)
	}
}

func (s *Store) settleAll() {
	s.mu.Lock()
	scopes := slices.Collect(maps.Values(s.scopes))
	s.mu.Unlock()
	var group sync.WaitGroup
	for _, sc := range scopes {
		group.Go(func() { sc.pay() })
	}
	group.Wait()
}
