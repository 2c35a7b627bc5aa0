package shapes

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

func TestStatistics(t *testing.T) {
	table := New()
	read, write := table.Add(1, "SELECT $1"), table.Add(2, "DELETE FROM t")
	read.Record(3*time.Second, 100, false)
	read.Record(time.Millisecond, 100, true)
	read.Compared(true)
	read.Compared(false)
	write.Record(time.Minute, 7, false)
	write.Judge("write")

	if table.Get(1) != read || table.Add(1, "SELECT $1") != read || table.Get(3) != nil {
		t.Error("a shape is not found by its hash alone")
	}
	queries := table.Queries()
	want := api.Query{
		Shape: api.ShapeID("SELECT $1"), Query: "SELECT $1", Calls: 2, Hits: 1,
		TotalSeconds: 3.001, MaxSeconds: 3, Bytes: 200, Compared: 2, Changed: 1,
	}
	if len(queries) != 2 || queries[0].Uncacheable != "write" || queries[1] != want {
		t.Errorf("queries = %+v", queries)
	}
	totals := table.Totals()
	if totals.Queries != 3 || totals.BytesSent != 207 || totals.QuerySeconds != 63.001 {
		t.Errorf("totals = %+v", totals)
	}
	counts := map[float64]uint64{}
	for _, bucket := range totals.Latency {
		counts[bucket.Seconds] = bucket.Count
	}
	if counts[0.0005] != 0 || counts[0.001] != 1 || counts[2.5] != 1 || counts[10] != 2 {
		t.Errorf("histogram = %v", totals.Latency)
	}
}

func TestLeastUsedShapesAreDropped(t *testing.T) {
	table := New()
	const favourites, writers = 100, 4
	for i := range uint64(favourites) {
		s := table.Add(i, fmt.Sprint(i))
		for range 1000 {
			s.Record(time.Millisecond, 1, false)
		}
	}
	var group sync.WaitGroup
	for w := range uint64(writers) {
		group.Go(func() {
			for i := range uint64(limit / 2) {
				table.Add((w+1)<<32|i, "once").Record(time.Millisecond, 1, false)
			}
		})
	}
	group.Wait()
	table.Add(1<<40, "last")

	if n := len(table.Queries()); n > limit || n < limit-trimBy {
		t.Errorf("%d shapes are tracked", n)
	}
	for i := range uint64(favourites) {
		if table.Get(i) == nil {
			t.Fatalf("favourite %d was dropped", i)
		}
	}
	if got := table.Totals().Queries; got != favourites*1000+writers*limit/2 {
		t.Errorf("totals count %d queries", got)
	}
}

func TestTrimKeepsTheMostUsedAndTheTotals(t *testing.T) {
	table := New()
	for i := range uint64(10) {
		for range i {
			table.Add(i, fmt.Sprint(i)).Record(time.Millisecond, 1, false)
		}
	}
	table.Trim(2)
	if q := table.Queries(); len(q) != 2 || q[0].Query != "9" || q[1].Query != "8" || table.Totals().Queries != 45 {
		t.Errorf("kept %+v", q)
	}
}

func TestRecordingAllocatesNothing(t *testing.T) {
	table := New()
	hash := uint64(time.Now().UnixNano())
	table.Add(hash, "SELECT $1")
	allocations := testing.AllocsPerRun(100, func() {
		s := table.Get(hash)
		s.Judge("clock")
		s.Record(time.Millisecond, 10, true)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
