package main

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const cacheOn = "cache.enabled = true\ncache.max_age = '1h'\n"

func lookUp(l *lab) []subject {
	store, err := cachestore.Open(cachestore.Options{Memory: 256 << 20, MaxResult: 8 << 20})
	l.check(err)
	l.Cleanup(store.Close)
	space := store.Space(cachestore.SpaceOptions{Project: "bench", Source: "bench"})
	l.Cleanup(space.Close)

	fresh, buf := cachestore.Freshness{MaxAge: 24 * time.Hour}, make([]byte, 100, 4096)
	queries := make([][]byte, 1000)
	for i := range queries {
		queries[i] = fmt.Append(nil, "SELECT abalance FROM pgbench_accounts WHERE aid = ", i)
		space.Begin(space.Key("app", queries[i]), []uint64{1}).Put(buf, fresh)
	}
	return []subject{{name: "pgbeamd", measure: func() []float64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		start, n := time.Now(), 0
		l.repeat(func() {
			for _, query := range queries {
				if space.Get(buf[:0], space.Key("app", query), fresh).State != cachestore.Fresh {
					l.Fatal("a look-up missed")
				}
			}
			n += len(queries)
		})
		elapsed := time.Since(start)
		runtime.ReadMemStats(&after)
		return []float64{float64(elapsed) / float64(n), float64((after.Mallocs - before.Mallocs) / uint64(n))}
	}}}
}

func betweenNodes(l *lab, v variant) func() []float64 {
	config := fmt.Sprintf("[cache]\nvalkey = %q\n", rig.StartRedis(l).URL()) + l.project(cacheOn)
	return l.invalidation(l.startDaemon(v, config).Addr, l.startDaemon(v, config).Addr)
}

func fromStream(l *lab, v variant) func() []float64 {
	return l.invalidation(l.pg.Addr(), l.startDaemon(v, l.project(cacheOn+"cache.invalidate = 'stream'\nservice_user = 'postgres'")).Addr)
}

// invalidation includes the query that fetches the new value.
func (l *lab) invalidation(writeAddr, readAddr string) func() []float64 {
	const read = "SELECT n FROM counter"
	writer, reader := rig.Connect(l, writeAddr, l.database), rig.Connect(l, readAddr, l.database)
	reader.Exec(l, "SET pgbeam.debug = on")
	return l.timed(func() time.Duration {
		rig.Eventually(l, "a cache hit", func() bool {
			reader.Exec(l, read)
			return strings.Contains(strings.Join(reader.Exec(l, read).Notices(), "\n"), "cache hit")
		})
		want := writer.Value(l, "UPDATE counter SET n = n + 1 RETURNING n")
		start := time.Now()
		for reader.Value(l, read) != want {
			if time.Since(start) > rig.Patience {
				l.Fatal("the entry was never invalidated")
			}
		}
		return time.Since(start)
	})
}
