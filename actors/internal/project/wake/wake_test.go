package wake

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/project/driver"
	"github.com/pgbeamd/pgbeamd/wire"
)

const timeout = 15 * time.Second

var (
	errStarting = wire.Errorf(wire.CodeCannotConnectNow, "the database system is starting up")
	errFailed   = errors.New("it failed")
)

// fake is a driver and its database, for faults and timings that a real one cannot be given.
// The tests run on a fake clock.
type fake struct {
	act    func(context.Context) error
	answer atomic.Pointer[error] // to a ping
	calls  atomic.Int32
}

func (f *fake) Start(ctx context.Context) error { f.calls.Add(1); return f.act(ctx) }
func (f *fake) Stop(ctx context.Context) error  { return f.Start(ctx) }

func (f *fake) answers(after time.Duration, err error) {
	time.AfterFunc(after, func() { f.answer.Store(&err) })
}

func newJob(answer error) (Job, *fake) {
	f := &fake{act: func(context.Context) error { return nil }}
	f.answer.Store(&answer)
	return Job{
		Driver:  func() (driver.Driver, error) { return f, nil },
		Ping:    func(context.Context) error { return *f.answer.Load() },
		Timeout: timeout, Turn: NewTurn(), Log: zerolog.Nop(),
	}, f
}

func TestEveryBadStartEndsByTheTimeout(t *testing.T) {
	for why, act := range map[string]func(context.Context) error{
		"it failed":              func(context.Context) error { return errFailed },
		"panicked":               func(context.Context) error { panic("a bug") },
		"accepted no login":      func(context.Context) error { return nil },
		"did not finish in time": func(context.Context) error { time.Sleep(time.Hour); return nil },
	} {
		synctest.Test(t, func(t *testing.T) {
			job, f := newJob(syscall.ECONNREFUSED)
			f.act = act
			began := time.Now()
			_, err := job.Start(t.Context())
			if err == nil || !strings.Contains(err.Error(), why) || time.Since(began) > timeout+lastWords {
				t.Errorf("%v after %v, want %q", err, time.Since(began), why)
			}
			time.Sleep(time.Hour)
		})
	}
}

func TestStartingUpIsNotReady(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		job, f := newJob(errStarting)
		_, err := job.Start(t.Context())
		if wire.AsError(err).Code != wire.CodeConnectionFailure || f.calls.Load() != 1 {
			t.Errorf("%v after %d calls", err, f.calls.Load())
		}
		f.answers(time.Second, nil)
		if called, err := job.Start(t.Context()); called || err != nil {
			t.Errorf("a database that was starting by itself: called %v, %v", called, err)
		}
	})
}

func TestAQuickStartIsSeenAtOnceAndASlowOneIsNotFlooded(t *testing.T) {
	for startUp, most := range map[time.Duration]time.Duration{9 * time.Millisecond: time.Millisecond, time.Second: 5 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			job, f := newJob(errStarting)
			f.answers(startUp, nil)
			ping, pings, began := job.Ping, 0, time.Now()
			job.Ping = func(ctx context.Context) error { pings++; return ping(ctx) }
			_, err := job.Start(t.Context())
			if late := time.Since(began) - startUp; err != nil || late > most || pings > 50+int(startUp/usualPings) {
				t.Errorf("a start of %v was seen %v late, after %d pings: %v", startUp, late, pings, err)
			}
		})
	}
}

func TestWaitersDoNotWaitForTheDriverButItsNextCallDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		job, f := newJob(syscall.ECONNREFUSED)
		f.act = func(context.Context) error { time.Sleep(5 * time.Second); return nil }
		f.answers(2*time.Second, nil)
		began := time.Now()
		if _, err := job.Start(t.Context()); err != nil || time.Since(began) > 2*time.Second+10*time.Millisecond {
			t.Fatalf("%v after %v", err, time.Since(began))
		}
		job.TrustStop = true
		if err := job.Stop(t.Context()); err != nil || time.Since(began) != 10*time.Second {
			t.Fatalf("%v after %v; the stop overlapped the start", err, time.Since(began))
		}
	})
}

func TestStopWaitsUntilTheDatabaseHasGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		job, f := newJob(nil)
		if err := job.Stop(t.Context()); err == nil {
			t.Error("a stop that did nothing succeeded")
		}
		f.answers(time.Second, syscall.ECONNREFUSED)
		began := time.Now()
		if err := job.Stop(t.Context()); err != nil || time.Since(began) < time.Second {
			t.Errorf("%v after %v", err, time.Since(began))
		}
		f.act = func(context.Context) error { return errFailed }
		if err := job.Stop(t.Context()); err != nil {
			t.Errorf("stopping a database that has gone: %v", err)
		}
	})
}
