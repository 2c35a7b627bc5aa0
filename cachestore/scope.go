package cachestore

import (
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/cachestore/internal/l2"
)

// scope is a set of tables that are invalidated by name. An entry belongs to
// its project's scope, which purges end, and to its source's, which writes end.
type scope struct {
	store *Store
	id    l2.ID
	salt  uint64
	floor atomic.Uint64 // the tick at which the whole scope last ended

	watchers atomic.Pointer[[]*Space] // copied on write, under Store.mu
	refs     int                      // under Store.mu

	owed debt
	seen [128]atomic.Uint64 // digests of L2's tokens, to notice new ones
}

func projectScope(project string) l2.ID { return digest("project", project) }
func sourceScope(source string) l2.ID   { return digest("source", source) }

// acquire returns the scope with that ID. If watcher is not nil, it hears of
// the invalidations that others make.
func (s *Store) acquire(id l2.ID, watcher *Space) *scope {
	s.mu.Lock()
	defer s.mu.Unlock()
	sc := s.scopes[id]
	if sc == nil {
		sc = &scope{store: s, id: id, salt: binary.LittleEndian.Uint64(id[:])}
		sc.owed.turn = make(chan struct{}, 1)
		sc.watchers.Store(new([]*Space))
		s.scopes[id] = sc
	}
	sc.refs++
	if watcher != nil {
		watchers := append(slices.Clone(*sc.watchers.Load()), watcher)
		sc.watchers.Store(&watchers)
	}
	return sc
}

func (s *Store) release(sc *scope, watcher *Space) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sc.refs--
	watchers := slices.DeleteFunc(slices.Clone(*sc.watchers.Load()), func(w *Space) bool { return w == watcher })
	sc.watchers.Store(&watchers)
	s.forgetIfUnused(sc)
}

// forgetIfUnused keeps a scope that is in debt, so that a project that resumes
// knows not to trust L2. It needs Store.mu.
func (s *Store) forgetIfUnused(sc *scope) {
	if sc.refs == 0 && sc.owed.settled() && s.scopes[sc.id] == sc {
		delete(s.scopes, sc.id)
	}
}

// changed applies another node's invalidation.
func (s *Store) changed(c l2.Change) {
	s.mu.Lock()
	sc := s.scopes[c.Scope]
	s.mu.Unlock()
	if sc != nil {
		sc.warn(c.Tables, len(c.Tables) == 0, nil)
		sc.end(c.Tables, len(c.Tables) == 0)
	}
}

// warn tells every watcher but the cause that entries are about to end.
func (sc *scope) warn(tables []uint64, all bool, cause *Space) {
	for _, w := range *sc.watchers.Load() {
		if w != cause {
			w.onInvalidate(tables, all)
		}
	}
}

// invalidate ends entries in L1 at once, and in L2 soon. The debt comes first:
// whoever misses L1 because of this call must find it, and so not trust L2.
func (sc *scope) invalidate(tables []uint64, all bool) {
	if sc.store.link != nil {
		sc.owed.add(tables, all)
		sc.startDelivery()
	}
	sc.end(tables, all)
}

func (sc *scope) end(tables []uint64, all bool) {
	g := sc.store.generations
	tick := g.tick()
	if all {
		raise(&sc.floor, tick)
		return
	}
	for _, table := range tables {
		g.end(sc.salt, table, tick)
	}
}

// endedAfter reports whether the scope, or one of the packed tables, was
// invalidated after the tick.
func (sc *scope) endedAfter(tick uint64, tables []byte) bool {
	if sc.floor.Load() > tick {
		return true
	}
	for ; len(tables) > 0; tables = tables[8:] {
		if sc.store.generations.endedAfter(sc.salt, binary.LittleEndian.Uint64(tables), tick) {
			return true
		}
	}
	return false
}

// notice warns the watchers of tokens that this node has not seen. Each stands
// for a write that it may not have heard of, whether because the message is
// still on its way or because the node was not there.
func (sc *scope) notice(tables, tokens []uint64) {
	for i, token := range tokens {
		seen := &sc.seen[token%uint64(len(sc.seen))]
		if seen.Load() == token {
			continue
		}
		if i == 0 {
			sc.warn(nil, true, nil)
		} else {
			sc.warn(tables[i-1:i], false, nil)
		}
		seen.Store(token)
	}
}
