package table

import (
	"maps"
	"sync"
	"testing"
)

func TestPutGetDeleteClear(t *testing.T) {
	table := New[string, int](100)
	table.Delete("a")
	table.Put("a", new(1))
	table.Put("a", new(2))
	table.Put("b", new(3))
	if got := table.Get("a"); got == nil || *got != 2 {
		t.Fatalf("a = %v, want the newest value", got)
	}
	table.Delete("a")
	if all := maps.Collect(table.All()); len(all) != 1 || *all["b"] != 3 {
		t.Fatalf("after Delete: %v", all)
	}
	table.Clear()
	if table.Get("b") != nil {
		t.Fatal("b survived Clear")
	}
}

func TestBoundedAndKeepsWhatIsRead(t *testing.T) {
	for _, capacity := range []int{2, 17, 1000} {
		table := New[int, int](capacity)
		table.Put(-1, new(0))
		for i := range 20 * capacity {
			if table.Get(-1) == nil {
				t.Fatalf("capacity %d: the key in use was dropped", capacity)
			}
			table.Put(i, &i)
		}
		if n := len(maps.Collect(table.All())); n > capacity || n < capacity*9/10 {
			t.Errorf("capacity %d holds %d", capacity, n)
		}
	}
}

func TestConcurrentPutsLeaveOneEntryForAKey(t *testing.T) {
	table := New[int, int](16)
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for i := range 4000 {
				table.Put(i%8, &i)
				if table.Get(i%8) == nil {
					t.Error("a key was lost")
				}
			}
		})
	}
	writers.Wait()
	n := 0
	for range table.All() {
		n++
	}
	if n != 8 {
		t.Fatalf("%d entries, want 8", n)
	}
}

func TestGetDoesNotAllocate(t *testing.T) {
	table := New[uint64, int](100)
	table.Put(7, new(1))
	if n := testing.AllocsPerRun(100, func() { table.Get(7) }); n != 0 {
		t.Fatalf("%v allocations", n)
	}
}
