package backlog

import (
	"sync"
	"sync/atomic"
)

// Budget counts the bytes that are kept for slow clients. A result that several of
// them wait for counts once. It is safe for concurrent use, and clients that ask at
// the same moment may each take the last of it.
type Budget struct {
	used    atomic.Int64
	results sync.Map // of *result, by the address of its last byte
}

type result struct {
	last    *byte
	size    int
	readers atomic.Int32 // -1 once it is being removed
}

// Spent reports whether limit bytes are in use.
func (b *Budget) Spent(limit int) bool { return b.used.Load() >= int64(limit) }

// Admits reports whether one more client may wait for rows, which are not empty.
func (b *Budget) Admits(rows []byte, limit int) bool {
	if !b.Spent(limit) {
		return true
	}
	_, counted := b.results.Load(&rows[len(rows)-1])
	return counted
}

func (b *Budget) hold(rows []byte) *result {
	for last := &rows[len(rows)-1]; ; {
		found, _ := b.results.LoadOrStore(last, &result{last: last, size: len(rows)})
		r, _ := found.(*result)
		switch n := r.readers.Load(); {
		case n < 0:
			b.results.CompareAndDelete(last, r)
		case r.readers.CompareAndSwap(n, n+1):
			if n == 0 {
				b.used.Add(int64(r.size))
			}
			return r
		}
	}
}

func (b *Budget) release(r *result) {
	if r.readers.Add(-1) > 0 {
		return
	}
	if b.used.Add(-int64(r.size)); r.readers.CompareAndSwap(0, -1) {
		b.results.CompareAndDelete(r.last, r)
	}
}

// Share is what one client has of a Budget. The zero Share is nothing.
type Share struct {
	result *result
	queued int
}

// Update says what the client waits for now: rows that are borrowed from a result,
// and the bytes in its own socket. Call it after each Send of the rows.
func (s *Share) Update(b *Budget, rows *Bulk, unsent int) {
	switch {
	case rows.Len() > 0 && s.result == nil:
		s.result = b.hold(rows.data)
	case rows.Len() == 0 && s.result != nil:
		b.release(s.result)
		s.result = nil
	}
	if queued := max(unsent-2*Enough, 0); queued != s.queued {
		b.used.Add(int64(queued - s.queued))
		s.queued = queued
	}
}
