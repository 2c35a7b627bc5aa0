// Package table provides a bounded map that is read without locks or allocation.
//
// Keys are spread over small sets. A set is immutable and replaced as a whole,
// so readers never wait and writers only ever retry. A full set drops an entry
// that has not been read lately, which can happen before the table as a whole
// is full: keep only what can be made again.
package table

import (
	"hash/maphash"
	"iter"
	"slices"
	"sync/atomic"
)

// maxWays is the number of entries in a full set.
const maxWays = 16

// Table maps keys to values. All its methods are safe for concurrent use.
type Table[K comparable, V any] struct {
	seed  maphash.Seed
	ways  int
	width int                             // number of sets
	sets  atomic.Pointer[directory[K, V]] // nil until the first Put
}

type directory[K comparable, V any] []atomic.Pointer[set[K, V]]

// A set holds its oldest entry first.
type set[K comparable, V any] []entry[K, V]

type entry[K comparable, V any] struct {
	key   K
	value *V
	read  *atomic.Bool // shared by all copies of the entry
}

// New returns a table that never holds more than capacity entries.
func New[K comparable, V any](capacity int) *Table[K, V] {
	capacity = max(capacity, 1)
	width := (capacity + maxWays - 1) / maxWays
	return &Table[K, V]{seed: maphash.MakeSeed(), ways: capacity / width, width: width}
}

// Get returns the value of key, or nil.
func (t *Table[K, V]) Get(key K) *V {
	sets := t.sets.Load()
	if sets == nil {
		return nil
	}
	for _, e := range t.slot(sets, key).Load().entries() {
		if e.key == key {
			if !e.read.Load() { // a plain load keeps the cache line shared
				e.read.Store(true)
			}
			return e.value
		}
	}
	return nil
}

// Put sets the value of key, and may drop another key to make room.
func (t *Table[K, V]) Put(key K, value *V) {
	sets := t.sets.Load()
	for sets == nil {
		fresh := make(directory[K, V], t.width)
		t.sets.CompareAndSwap(nil, &fresh)
		sets = t.sets.Load()
	}
	slot := t.slot(sets, key)
	for {
		old := slot.Load()
		next := old.without(key)
		if len(next) == t.ways {
			next = next.evict()
		}
		next = append(next, entry[K, V]{key, value, new(atomic.Bool)})
		if slot.CompareAndSwap(old, &next) {
			return
		}
	}
}

// Delete removes key.
func (t *Table[K, V]) Delete(key K) {
	sets := t.sets.Load()
	if sets == nil {
		return
	}
	slot := t.slot(sets, key)
	for {
		old := slot.Load()
		next := old.without(key)
		if len(next) == len(old.entries()) || slot.CompareAndSwap(old, &next) {
			return
		}
	}
}

// Clear removes every key and gives the memory back.
func (t *Table[K, V]) Clear() { t.sets.Store(nil) }

// All visits the entries in no order. It may miss changes made meanwhile.
func (t *Table[K, V]) All() iter.Seq2[K, *V] {
	return func(yield func(K, *V) bool) {
		sets := t.sets.Load()
		if sets == nil {
			return
		}
		for i := range *sets {
			for _, e := range (*sets)[i].Load().entries() {
				if !yield(e.key, e.value) {
					return
				}
			}
		}
	}
}

func (t *Table[K, V]) slot(sets *directory[K, V], key K) *atomic.Pointer[set[K, V]] {
	hash := maphash.Comparable(t.seed, key) >> 32
	return &(*sets)[hash*uint64(t.width)>>32]
}

func (s *set[K, V]) entries() set[K, V] {
	if s == nil {
		return nil
	}
	return *s
}

// without returns a private copy that lacks key and has room for one more entry.
func (s *set[K, V]) without(key K) set[K, V] {
	next := make(set[K, V], 0, len(s.entries())+1)
	for _, e := range s.entries() {
		if e.key != key {
			next = append(next, e)
		}
	}
	return next
}

// evict drops, from a private copy, the oldest entry that was not read since it
// was last passed over. Those passed over go to the back.
func (s set[K, V]) evict() set[K, V] {
	for range s {
		oldest := s[0]
		if !oldest.read.Swap(false) {
			break
		}
		s = append(slices.Delete(s, 0, 1), oldest)
	}
	return slices.Delete(s, 0, 1)
}
