package cache

import (
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cachestore"
)

// Counters are a project's, shared by its databases. The zero value is ready.
type Counters struct {
	hits, stale, misses      atomic.Uint64
	l2Hits, coalesced        atomic.Uint64
	refreshes, invalidations atomic.Uint64
}

// Snapshot returns the counts so far.
func (c *Counters) Snapshot() api.Cache {
	return api.Cache{
		Hits:          c.hits.Load(),
		Misses:        c.misses.Load(),
		Stale:         c.stale.Load(),
		L2Hits:        c.l2Hits.Load(),
		Coalesced:     c.coalesced.Load(),
		Refreshes:     c.refreshes.Load(),
		Invalidations: c.invalidations.Load(),
	}
}

func (c *Counters) served(state cachestore.State) {
	switch state {
	case Fresh:
		c.hits.Add(1)
	case Stale:
		c.stale.Add(1)
	case cachestore.Miss: // counted when it is known who will answer it
	}
}

func (c *Counters) missed(m *Miss) {
	if !m.Refresh {
		c.misses.Add(1)
	}
}
