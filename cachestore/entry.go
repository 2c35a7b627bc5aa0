package cachestore

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/pgbeamd/pgbeamd/cachestore/internal/l2"
)

// Entry is an entry in the making. It is begun before its query is sent, so
// that a write that commits meanwhile ends it.
type Entry struct {
	space   *Space
	key     Key
	tables  []uint64
	meta    []byte      // with its times left at zero
	version *l2.Version // set by Fetch; without one it stays out of L2
}

// Begin starts an entry for a query that reads the tables.
func (s *Space) Begin(key Key, tables []uint64) *Entry {
	// Nodes must list the tables alike to agree on a version.
	tables = slices.Compact(slices.Sorted(slices.Values(tables)))
	meta := make([]byte, metaTables, metaTables+8*len(tables))
	binary.LittleEndian.PutUint64(meta, s.store.generations.now())
	for _, table := range tables {
		meta = binary.LittleEndian.AppendUint64(meta, table)
	}
	return &Entry{space: s, key: key, tables: tables, meta: meta}
}

// Current reports whether nothing has ended the entry since Begin.
func (e *Entry) Current() bool { return e.space.current(e.meta) }

// Shared reports whether L2 is up and quick, so that Fetch is worth calling.
func (e *Entry) Shared() bool { return e.space.store.link.Usable() }

// Fetch looks in L2 and copies a hit to L1. It blocks for a fraction of a second
// at most, and any failure is a miss. For a refresh, only a result that needs
// none is a hit. Fetch must return before Put is called.
func (e *Entry) Fetch(f Freshness, refresh bool) Hit {
	found, ok := e.lookup()
	if !ok {
		return Hit{}
	}
	state := f.State(found.Age)
	if refresh && f.aging(found.Age) {
		state = Miss
	}
	if found.Present && state != Miss {
		e.putLocal(found.Result, xxh3.Hash(found.Result), found.Age, min(found.Life, f.Life()))
		return Hit{State: state, Age: found.Age, Result: found.Result, Shared: true, Refresh: state == Stale}
	}
	e.version = &found.Version
	if source := e.space.source; source != nil {
		source.notice(e.tables, found.Tokens)
	}
	return Hit{}
}

func (e *Entry) lookup() (l2.Found, bool) {
	if !e.Shared() {
		return l2.Found{}, false
	}
	ctx, cancel := context.WithTimeout(context.Background(), l2.Patience)
	defer cancel()
	var scopes []l2.ID
	for _, sc := range [...]*scope{e.space.project, e.space.source} {
		if sc == nil {
			continue
		}
		// Until L2 has this node's own invalidations, it would undo them.
		if sc.settle(ctx) != nil {
			return l2.Found{}, false
		}
		scopes = append(scopes, sc.id)
	}
	found, err := e.space.store.link.Lookup(ctx, e.key, scopes, e.tables)
	return found, err == nil
}

// Put stores the result, in L1 before it returns and in L2 soon after, unless it
// is too large or the entry has ended. The result must not change afterwards.
//
// It also reports whether L1 had an earlier result of the key, ended or not, and
// whether this one differs from it.
func (e *Entry) Put(result []byte, f Freshness) (compared, changed bool) {
	store := e.space.store
	if len(result) > store.maxResult || !e.Current() {
		return false, false
	}
	checksum := xxh3.Hash(result)
	earlier, compared := store.local.Checksum(e.key)
	e.putLocal(result, checksum, 0, f.Life())
	if e.version != nil {
		store.link.Put(e.key, *e.version, f.Life(), result)
	}
	return compared, compared && earlier != checksum
}

func (e *Entry) putLocal(result []byte, checksum uint64, age, life time.Duration) {
	if !e.Current() {
		return // it would replace an entry that may be current
	}
	store, meta := e.space.store, slices.Clone(e.meta)
	binary.LittleEndian.PutUint64(meta[metaStored:], uint64(time.Since(store.opened)-age))
	binary.LittleEndian.PutUint64(meta[metaLife:], uint64(life))
	store.local.Put(e.key, meta, result, checksum)
}
