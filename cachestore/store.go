// Package cachestore holds query results in two layers, and knows when each
// has ended. L1 is this process's memory. L2 is an optional Valkey or Redis
// that several nodes share.
//
// A Store is divided into Spaces, one for each database of a project. Results
// are opaque bytes, and tables are opaque numbers.
package cachestore

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/cachestore/internal/l1"
	"github.com/pgbeamd/pgbeamd/cachestore/internal/l2"
)

const (
	// connectWait is how long Open lets L2 connect, so that the first queries
	// can use it.
	connectWait = 500 * time.Millisecond
	// largestResult is the most that Valkey takes as one value, less a margin.
	largestResult = 500 << 20
)

// Options configure a Store.
type Options struct {
	Memory    int    // the most that L1 may take, in bytes
	MaxResult int    // the largest result to keep; at most half of Memory is used
	Valkey    string // the URL of L2, or "" for none
	// StateDir is where invalidations that L2 missed are noted, for the next
	// process to deliver. If it is "", they are kept in memory only.
	StateDir string
	Log      zerolog.Logger
}

// Store is a node's cache. It is safe for concurrent use.
type Store struct {
	maxResult   int
	opened      time.Time // the origin of entries' times
	local       *l1.Cache
	generations *generations
	popularity  *popularity
	suspended   atomic.Bool

	link    *l2.Link // nil without L2
	ledger  ledger
	stop    context.CancelFunc
	stopped chan struct{}

	mu      sync.Mutex // never taken by a look-up in L1 or by an invalidation
	scopes  map[l2.ID]*scope
	debtors map[*scope]struct{} // scopes whose invalidations wait for L2 to return
	spaces  int
}

// Open returns an empty store. It fails only if the URL is bad: an L2 that is
// down is picked up when it returns.
func Open(o Options) (*Store, error) {
	s := &Store{
		maxResult:   min(o.MaxResult, o.Memory/2, largestResult),
		opened:      time.Now(),
		local:       l1.New(o.Memory),
		generations: new(generations),
		popularity:  new(popularity),
		scopes:      map[l2.ID]*scope{},
		debtors:     map[*scope]struct{}{},
	}
	if o.Valkey == "" {
		return s, nil
	}
	hooks := l2.Hooks{Subscribed: s.generations.endEverything, Changed: s.changed, Reachable: s.collectDebts}
	link, err := l2.New(o.Valkey, s.maxResult, hooks, o.Log)
	if err != nil {
		return nil, fmt.Errorf("cache.valkey: %w", err)
	}
	s.link, s.ledger = link, newLedger(o.StateDir, o.Log)
	s.inheritDebts()
	s.connect()
	return s, nil
}

func (s *Store) connect() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop, s.stopped = stop, make(chan struct{})
	first, tried := context.WithTimeout(ctx, connectWait)
	go func() {
		defer close(s.stopped)
		s.link.Run(ctx, tried)
	}()
	<-first.Done()
}

// Close delivers the invalidations that L2 is still owed, or notes them in
// StateDir, and disconnects.
func (s *Store) Close() {
	if s.link == nil {
		return
	}
	s.settleAll()
	s.stop()
	<-s.stopped
}

// MaxResult returns the size of the largest result that is kept.
func (s *Store) MaxResult() int { return s.maxResult }

// Suspend marks a time in which writes happen that this store cannot hear of, as
// when two processes serve during a handover. Its end ends every entry in L1.
func (s *Store) Suspend(on bool) {
	if !on && s.suspended.Load() {
		s.generations.endEverything()
	}
	s.suspended.Store(on)
}

// Suspended reports whether entries that writes should end must not be served.
func (s *Store) Suspended() bool { return s.suspended.Load() }

// Purge ends a project's entries that read one of the tables, or all of them
// if none is given. It reaches all of the project's databases and, unless L2 is
// down, L2 before it returns and the other nodes just after.
func (s *Store) Purge(ctx context.Context, project string, tables ...uint64) {
	sc := s.acquire(projectScope(project), nil)
	defer s.release(sc, nil)
	sc.invalidate(tables, len(tables) == 0)
	ctx, cancel := context.WithTimeout(ctx, deliveryTimeout)
	defer cancel()
	_ = sc.settle(ctx) // what fails stays owed
}

// Status describes a store.
type Status struct {
	Allocated int64  // bytes that L1 has taken so far
	Entries   int64  // in L1, ended ones included; a large result counts as several
	Evictions int64  // entries moved or dropped to make room
	L2        string // off, up or down; one that is too slow to use is down
}

// Status returns the store's state.
func (s *Store) Status() Status {
	status := Status{L2: "down"}
	status.Allocated, status.Entries, status.Evictions = s.local.Usage()
	if s.link == nil {
		status.L2 = "off"
	} else if s.link.Usable() {
		status.L2 = "up"
	}
	return status
}

// Ping connects to an L2 once and checks that it can be used.
func Ping(ctx context.Context, url string) error { return l2.Ping(ctx, url) }
