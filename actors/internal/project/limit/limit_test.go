package limit

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// bubble runs test on a fake clock.
func bubble(t *testing.T, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		defer func(real time.Time) { epoch = real }(epoch)
		epoch = time.Now()
		test(t)
	})
}

func allowed(r *Rate, tries int) int {
	var count atomic.Int32
	var clients sync.WaitGroup
	for range tries {
		clients.Go(func() {
			if r.Allow() {
				count.Add(1)
			}
		})
	}
	clients.Wait()
	return int(count.Load())
}

func TestRate(t *testing.T) {
	bubble(t, func(t *testing.T) {
		var r Rate
		for _, step := range []struct {
			name string
			do   func()
			want int
		}{
			{"no limit", func() {}, 100},
			{"the burst", func() { r.Set(10, 5) }, 5},
			{"the same limit again", func() { r.Set(10, 5) }, 0},
			{"after 300 ms", func() { time.Sleep(300 * time.Millisecond) }, 3},
			{"after an hour", func() { time.Sleep(time.Hour) }, 5},
			{"absurdly slow", func() { r.Set(1e-300, 1) }, 1},
			{"absurdly fast", func() { r.Set(1e300, 1) }, 100},
			{"removed", func() { r.Set(0, 0) }, 100},
		} {
			step.do()
			if got := allowed(&r, 100); got != step.want {
				t.Errorf("%s: allowed %d, want %d", step.name, got, step.want)
			}
		}
	})
}

func TestAllowDoesNotAllocate(t *testing.T) {
	var r Rate
	r.Set(1000, 10)
	if n := testing.AllocsPerRun(100, func() { r.Allow() }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestThrottle(t *testing.T) {
	for _, c := range []struct {
		failing, next string
		blocked       bool
	}{
		{"192.0.2.1", "192.0.2.1", true},
		{"192.0.2.1", "::ffff:192.0.2.1", true},
		{"192.0.2.1", "192.0.2.2", false},
		{"2001:db8::1", "2001:db8::2", true},
		{"2001:db8::1", "2001:db8:0:1::1", false},
		{"127.0.0.1", "127.0.0.1", false},
		{"::1", "::1", false},
	} {
		bubble(t, func(t *testing.T) {
			throttle, next := NewThrottle(), netip.MustParseAddr(c.next)
			for i := range freeFailures {
				if throttle.Blocked(next) {
					t.Fatalf("%v: blocked after %d failures", c, i)
				}
				throttle.Failed(netip.MustParseAddr(c.failing))
			}
			if throttle.Blocked(next) != c.blocked {
				t.Errorf("%v: blocked is %v", c, !c.blocked)
			}
			time.Sleep(failureInterval)
			if throttle.Blocked(next) {
				t.Errorf("%v: still blocked after the wait", c)
			}
		})
	}
}
