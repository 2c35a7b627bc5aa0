package broom

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestItSweepsOnceAfterEachCrowd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sweeps atomic.Int64
		b := Broom{Sweep: func() { sweeps.Add(1) }}
		for _, step := range []struct {
			logins int
			pause  time.Duration
			want   int64
		}{{crowd - 1, time.Hour, 0}, {3 * crowd, 0, 0}, {0, time.Hour, 1}, {crowd, time.Hour, 2}} {
			for range step.logins {
				b.Note()
				time.Sleep(lull / 7)
			}
			time.Sleep(step.pause)
			if got := sweeps.Load(); got != step.want {
				t.Fatalf("%d sweeps after %+v", got, step)
			}
		}
	})
}
