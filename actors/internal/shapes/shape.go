package shapes

import (
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

// Shape is the statistics of queries that differ only in their values. The
// methods of a nil Shape do nothing.
type Shape struct {
	calls, hits, bytes atomic.Uint64
	total, longest     atomic.Int64 // nanoseconds
	compared, changed  atomic.Uint64
	uncacheable        atomic.Pointer[string]
	sampler            sampler

	totals *totals
	hash   uint64
	text   string

	use    float64 // these two belong to whoever is trimming
	ranked uint64
}

// Record counts one query that took d and returned that many bytes.
func (s *Shape) Record(d time.Duration, bytes int, hit bool) {
	if s == nil {
		return
	}
	s.calls.Add(1)
	s.bytes.Add(uint64(bytes))
	s.total.Add(int64(d))
	if hit {
		s.hits.Add(1)
	}
	for {
		if longest := s.longest.Load(); int64(d) <= longest || s.longest.CompareAndSwap(longest, int64(d)) {
			break
		}
	}
	s.totals.record(d, bytes)
}

// Compared counts a result that was compared with the last one of the same query.
func (s *Shape) Compared(changed bool) {
	if s == nil {
		return
	}
	s.compared.Add(1)
	if changed {
		s.changed.Add(1)
	}
}

// Judge notes why the shape is never cached, or "" if it can be.
func (s *Shape) Judge(uncacheable string) {
	if s != nil && s.reason() != uncacheable {
		s.uncacheable.Store(new(uncacheable))
	}
}

func (s *Shape) reason() string {
	if reason := s.uncacheable.Load(); reason != nil {
		return *reason
	}
	return ""
}

func (s *Shape) snapshot() api.Query {
	// Parts before wholes, so that no ratio exceeds 1.
	hits, changed := s.hits.Load(), s.changed.Load()
	return api.Query{
		Shape:        api.ShapeID(s.text),
		Query:        s.text,
		Calls:        s.calls.Load(),
		Hits:         hits,
		TotalSeconds: time.Duration(s.total.Load()).Seconds(),
		MaxSeconds:   time.Duration(s.longest.Load()).Seconds(),
		Bytes:        s.bytes.Load(),
		Compared:     s.compared.Load(),
		Changed:      changed,
		Uncacheable:  s.reason(),
	}
}
