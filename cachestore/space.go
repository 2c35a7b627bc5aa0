package cachestore

import (
	"encoding/binary"
	"math"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/cachestore/internal/l1"
)

// SpaceOptions say whose entries a Space holds. Spaces with equal options share
// their entries in L2.
type SpaceOptions struct {
	Project string
	// Variant is whatever else must match for a result to be reused.
	Variant string
	// Source names the database that results come from. Spaces with one source
	// invalidate each other, whatever their project. A space with none is
	// changed by nothing but a purge.
	Source string
	// OnInvalidate is called before an invalidation from another space or node
	// takes effect. It must not block, and may be nil.
	OnInvalidate func(tables []uint64, all bool)
}

// Space is the entries of one database of one project.
type Space struct {
	store           *Store
	id              [16]byte
	project, source *scope // source may be nil
	onInvalidate    func(tables []uint64, all bool)
	floor           atomic.Uint64 // entries begun before this tick are not its own
}

// Space opens a space, which starts with nothing in L1.
func (s *Store) Space(o SpaceOptions) *Space {
	space := &Space{store: s, id: digest(o.Project, o.Variant, o.Source), onInvalidate: o.OnInvalidate}
	if space.onInvalidate == nil {
		space.onInvalidate = func([]uint64, bool) {}
	}
	space.project = s.acquire(projectScope(o.Project), nil)
	if o.Source != "" {
		space.source = s.acquire(sourceScope(o.Source), space)
	}
	space.floor.Store(s.generations.tick())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.spaces++
	return space
}

// Close evicts the space's entries from L1 and leaves those in L2. When the
// last space closes, L1's memory is given back. A closed space misses always.
func (s *Space) Close() {
	if s.floor.Swap(math.MaxUint64) == math.MaxUint64 {
		return
	}
	store := s.store
	store.release(s.project, nil)
	if s.source != nil {
		store.release(s.source, s)
	}
	store.mu.Lock()
	defer store.mu.Unlock()
	if store.spaces--; store.spaces == 0 {
		store.local.Release()
	}
}

// Invalidate ends the source's entries that read one of the tables, or all of
// them. That holds on this node when it returns, and on others soon after. It
// takes no lock and does not wait for L2.
func (s *Space) Invalidate(tables []uint64, all bool) {
	if s.source != nil && (all || len(tables) > 0) {
		s.source.warn(tables, all, s)
		s.source.invalidate(tables, all)
	}
}

// Evict is Invalidate for L1 alone, after a write by a node that tells L2 itself.
func (s *Space) Evict(tables []uint64, all bool) {
	if s.source != nil && (all || len(tables) > 0) {
		s.source.warn(tables, all, s)
		s.source.end(tables, all)
	}
}

// An entry's metadata in L1 is:
//
//	tick when its query began (8) | time stored (8) | life (8) | tables (8 each)
const (
	metaStored = 8
	metaLife   = 16
	metaTables = 24
)

// Get looks in L1, and appends the result to buf. It allocates only if buf is
// too small. If buf is empty, a large result is Shared instead. The reader's
// freshness decides, within the life that the entry was stored with.
func (s *Space) Get(buf []byte, key Key, f Freshness) Hit {
	var hit Hit
	var serial uint64
	result, ok := s.store.local.Get(buf, key, func(n uint64, meta []byte) bool {
		serial = n
		hit.Age = time.Since(s.store.opened) - time.Duration(binary.LittleEndian.Uint64(meta[metaStored:]))
		hit.State = f.State(hit.Age)
		return hit.State != Miss && hit.Age < time.Duration(binary.LittleEndian.Uint64(meta[metaLife:])) && s.current(meta)
	})
	if !ok {
		return Hit{Result: result}
	}
	hit.Result, hit.Refresh = result, s.store.popularity.hit(serial, hit.Age, f)
	hit.Shared = len(buf) == 0 && len(result) > l1.SharedAbove
	return hit
}

// current reports whether nothing has ended an entry since its query began.
func (s *Space) current(meta []byte) bool {
	began, tables := binary.LittleEndian.Uint64(meta), meta[metaTables:]
	return began >= s.floor.Load() && began >= s.store.generations.floor.Load() &&
		!s.project.endedAfter(began, tables) && (s.source == nil || !s.source.endedAfter(began, tables))
}
