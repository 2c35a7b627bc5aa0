package shapes

import (
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

const (
	µs = time.Microsecond
	ms = time.Millisecond
)

// bounds are the upper edges of the latency histogram's buckets.
var bounds = [...]time.Duration{
	25 * µs, 50 * µs, 100 * µs, 250 * µs, 500 * µs,
	1 * ms, 2500 * µs, 5 * ms, 10 * ms, 25 * ms, 50 * ms, 100 * ms, 250 * ms, 500 * ms,
	1000 * ms, 2500 * ms, 5000 * ms, 10000 * ms,
}

type totals struct {
	bytes   atomic.Uint64
	micros  atomic.Uint64                  // nanoseconds would overflow within weeks on a busy project
	buckets [len(bounds) + 1]atomic.Uint64 // the last has no upper edge
}

func (t *totals) record(d time.Duration, bytes int) {
	i := 0
	for i < len(bounds) && d > bounds[i] {
		i++
	}
	t.buckets[i].Add(1)
	t.bytes.Add(uint64(bytes))
	t.micros.Add(uint64((d + µs/2) / µs))
}

func (t *totals) snapshot() api.Stats {
	stats := api.Stats{
		QuerySeconds: float64(t.micros.Load()) / 1e6,
		BytesSent:    t.bytes.Load(),
		Latency:      make([]api.Bucket, len(bounds)),
	}
	for i, bound := range bounds {
		stats.Queries += t.buckets[i].Load()
		stats.Latency[i] = api.Bucket{Seconds: bound.Seconds(), Count: stats.Queries}
	}
	stats.Queries += t.buckets[len(bounds)].Load()
	return stats
}
