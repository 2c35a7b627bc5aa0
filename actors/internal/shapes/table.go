// Package shapes keeps a project's statistics for each shape of query, and its
// totals. Recording takes no lock and allocates nothing.
package shapes

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

const (
	// limit is how many shapes a project tracks.
	limit = 10000
	// trimBy is how many are dropped at once, which spreads the cost of ranking.
	trimBy = limit / 20
)

// Table is one project's shapes.
type Table struct {
	shapes   sync.Map // uint64 to *Shape; Load takes no lock
	count    atomic.Int32
	trimming atomic.Bool
	totals   totals
}

// New returns an empty table.
func New() *Table { return new(Table) }

// Get returns the shape with that hash, or nil if Add must be called.
func (t *Table) Get(shape uint64) *Shape {
	if s, ok := t.shapes.Load(shape); ok {
		return s.(*Shape)
	}
	return nil
}

// Add starts to track a shape. In a full table it drops the least used ones,
// which may still be recorded to and then count in the totals only.
func (t *Table) Add(shape uint64, normalized string) *Shape {
	if t.count.Load() >= limit {
		t.Trim(limit - trimBy)
	}
	s, known := t.shapes.LoadOrStore(shape, &Shape{totals: &t.totals, hash: shape, text: normalized})
	if !known {
		t.count.Add(1)
	}
	return s.(*Shape)
}

// Trim drops all but the n most used shapes. Older calls count for less, so that
// yesterday's favourites make room in the end.
func (t *Table) Trim(n int) {
	if !t.trimming.CompareAndSwap(false, true) {
		return
	}
	defer t.trimming.Store(false)
	all := t.all()
	for _, s := range all {
		calls := s.calls.Load()
		s.use = s.use*0.9 + float64(calls-s.ranked)
		s.ranked = calls
	}
	slices.SortFunc(all, func(a, b *Shape) int { return cmp.Compare(a.use, b.use) })
	for _, s := range all[:max(0, len(all)-n)] {
		t.shapes.Delete(s.hash)
		t.count.Add(-1)
	}
}

func (t *Table) all() []*Shape {
	all := make([]*Shape, 0, t.count.Load())
	for _, s := range t.shapes.Range {
		all = append(all, s.(*Shape))
	}
	return all
}

// Queries returns every shape's statistics, the one that took most time first.
func (t *Table) Queries() []api.Query {
	all := t.all()
	queries := make([]api.Query, len(all))
	for i, s := range all {
		queries[i] = s.snapshot()
	}
	slices.SortFunc(queries, func(a, b api.Query) int {
		return cmp.Or(cmp.Compare(b.TotalSeconds, a.TotalSeconds), cmp.Compare(a.Query, b.Query))
	})
	return queries
}

// Totals returns the figures over all queries, those of dropped shapes
// included. It fills in Queries, QuerySeconds, BytesSent and Latency.
func (t *Table) Totals() api.Stats { return t.totals.snapshot() }
