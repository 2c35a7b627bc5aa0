package main

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
)

const stuckClients = 100

func sharingScenarios() []scenario {
	return []scenario{{
		name:    "locks",
		about:   "Waits for a lock in a million queries, from the mutex profile. 16 clients, and `GOMAXPROCS=8` so that four pollers compete.",
		columns: []string{"Any other lock", "freecache's", "One socket's own", "Go's runtime"},
		prepare: func(l *lab) (all []subject) {
			for _, v := range l.variants {
				v.env = append(slices.Clone(v.env), "GOMAXPROCS=8")
				all = append(all, l.lockWaits(v, "forwarded", ""), l.lockWaits(v, "cached", cacheOn))
			}
			return all
		},
	}, {
		name:    "neighbour",
		about:   "`pgbench -S` with 16 clients on one project, while 100 clients of another wait for an upstream that hangs.",
		columns: pgbenchColumns,
		prepare: func(l *lab) (all []subject) {
			for _, v := range l.variants {
				all = append(all,
					subject{name: v.name + ", neighbour idle", baseline: true, measure: l.besideNeighbour(v, false)},
					subject{name: v.name + ", neighbour hung", measure: l.besideNeighbour(v, true)})
			}
			return all
		},
	}}
}

// besideNeighbour starts afresh for each run, since a hang opens the breaker.
func (l *lab) besideNeighbour(v variant, hang bool) func() []float64 {
	return func() (values []float64) {
		l.check(within(l.ctx, func(s *scope) {
			l := l.in(s)
			path := rig.NewProxy(l, l.pg.Addr())
			d := l.startDaemon(v, l.project("")+rig.Project("neighbour", localpg.URL(path.Addr, "", l.database), ""))
			var clients []*rig.Client
			for range stuckClients {
				clients = append(clients, rig.Connect(l, d.Addr, "neighbour"))
			}
			if hang {
				path.BlackHole()
				for _, c := range clients {
					l.check(c.Write(wire.AppendQuery(nil, "SELECT 1")))
				}
			}
			values = l.pgbench(target{name: v.name, addr: d.Addr, process: d.Process}, load{clients: 16, args: []string{"-S"}})
		}))
		return values
	}
}

func (l *lab) lockWaits(v variant, name, settings string) subject {
	t := l.newTeam(l.startDaemon(v, l.project(settings)), func(int) string { return l.database }).readRows(1000)
	read := func() []float64 {
		_, profile := t.daemon.Request(l, http.MethodGet, "/debug/pprof/mutex?debug=1", "")
		waits, err := parseWaits(string(profile))
		l.check(err)
		return waits
	}
	return subject{name: v.name + ", " + name, measure: func() []float64 {
		before, first := read(), t.sent
		t.repeat(t.round)
		waits := read()
		for i := range waits {
			waits[i] = (waits[i] - before[i]) * 1e6 / float64(t.sent-first)
		}
		return waits
	}}
}

// The columns of the locks scenario.
const (
	otherLock = iota
	freecacheLock
	socketLock
	runtimeLock
	lockKinds
)

// parseWaits counts the waits in a mutex profile in text form, by kind of lock.
// A record is a line "cycles count @ addresses", and then one for each frame.
func parseWaits(profile string) ([]float64, error) {
	if !strings.Contains(profile, "sampling period=") || strings.Contains(profile, "sampling period=0\n") {
		return nil, fmt.Errorf("the daemon keeps no mutex profile: %.200q", profile)
	}
	waits, count := make([]float64, lockKinds), 0.0
	for line := range strings.Lines(profile) {
		switch words := strings.Fields(line); {
		case len(words) > 2 && words[2] == "@":
			var err error
			if count, err = strconv.ParseFloat(words[1], 64); err != nil {
				return nil, err
			}
		case len(words) > 2 && words[0] == "#" && !strings.HasPrefix(strings.TrimPrefix(words[2], "internal/"), "sync."):
			waits[lockOf(words[2])] += count
			count = 0
		}
	}
	return waits, nil
}

func lockOf(function string) int {
	switch {
	case strings.HasPrefix(function, "runtime."):
		return runtimeLock
	case strings.Contains(function, "/freecache."):
		return freecacheLock
	case strings.Contains(function, "/wire/socket."):
		return socketLock
	default:
		return otherLock
	}
}
