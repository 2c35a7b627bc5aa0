package ushers

import (
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
)

func TestNoLoginWaitsForAnotherAndIdleUshersAreReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var group sync.WaitGroup
		u := New(&group)
		for range 3 {
			var together sync.WaitGroup
			together.Add(10)
			for range 10 {
				u.Go(func() { together.Done(); together.Wait() })
			}
			synctest.Wait()
		}
		if n := u.present.Load(); n != 10 {
			t.Errorf("%d goroutines for 10 logins at a time", n)
		}
		u.Close()
		group.Wait()
	})
}

func TestOnlyACrowdIsTidiedUpAfter(t *testing.T) {
	for logins, want := range map[int]uint32{crowd - 1: 0, crowd: 1} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		var group sync.WaitGroup
		u := New(&group)
		for range logins {
			u.Go(func() {})
		}
		group.Wait()
		runtime.ReadMemStats(&after)
		if got := after.NumForcedGC - before.NumForcedGC; min(got, 1) != want {
			t.Errorf("%d collections after %d logins", got, logins)
		}
	}
}
