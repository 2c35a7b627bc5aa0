package soak

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// A crowd is one client for each driver, and pgbench.
type crowd struct {
	members []*client
	bench   *bench
}

func newCrowd(t *testing.T, w *world) crowd {
	clients := crowd{bench: &bench{program: rig.Tool(t, "pgbench"), nodes: w.mesh.Nodes}}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("pgbench last said: %s", clients.bench.output)
		}
	})
	for id, kind := range drivers {
		clients.members = append(clients.members, &client{
			name:      kind.name,
			user:      kind.user,
			driver:    kind.open(t),
			random:    seeded(10 + id),
			nodes:     w.mesh.Nodes,
			transfers: []outcome{undone}, // a tally of 0 stands for none
			errors:    map[string]int{},
			done:      make([]atomic.Int64, len(steps)),
		})
	}
	return clients
}

// run keeps the clients at work during meanwhile, and then until each has
// succeeded at every step once more.
func (clients crowd) run(t *testing.T, meanwhile func()) {
	ctx, stop := context.WithCancel(t.Context())
	var working sync.WaitGroup
	defer working.Wait()
	defer stop()
	start := func(work func(context.Context) error) {
		working.Go(func() {
			if err := work(ctx); err != nil {
				t.Errorf("%s %v", clock(), err)
			}
		})
	}
	start(clients.bench.work)
	progress := map[string]*atomic.Int64{"pgbench": &clients.bench.done}
	for _, c := range clients.members {
		start(c.work)
		for i := range c.done {
			progress[fmt.Sprintf("step %d of %s", i, c.name)] = &c.done[i]
		}
	}

	meanwhile()
	for _, done := range progress {
		done.Store(0)
	}
	for what, done := range progress {
		rig.Eventually(t, what+" to succeed", func() bool { return done.Load() > 0 || t.Failed() })
	}
}

// clock gives the time as the daemon's log does, to match the two up.
func clock() string { return time.Now().Format("15:04:05.000") }
