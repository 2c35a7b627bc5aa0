package upstream

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestARestartDuringAPauseFailsNobody(t *testing.T) {
	f := newFixture(t, localpg.Private(t, localpg.Options{}), func(o *Options) { o.Config.Health.Interval = 10 * time.Millisecond })
	s := f.borrow()
	paused := make(chan error, 1)
	go func() { paused <- f.Pause(t.Context()) }()
	eventually(t, "the server to be wanted back", s.Contended)
	if len(paused) > 0 {
		t.Fatal("the pause did not wait for the loan")
	}
	s.Release()
	must(t, <-paused)

	waiter := f.borrower().ask()
	connected := make(chan error, 1)
	go func() {
		server, err := f.Connect(t.Context(), appCredential, nil, true)
		hangUp(server)
		connected <- err
	}()
	must(t, f.pg.Stop(t.Context()))
	must(t, f.pg.Start(t.Context()))
	f.Resume()
	waiter.server()
	if must(t, <-connected); len(f.events.Recent()) > 0 {
		t.Fatalf("the restart was noticed: %v", f.events.Recent())
	}
}

func TestServersAreReplacedAsTheyComeFree(t *testing.T) {
	for name, order := range map[string]func(*fixture){
		"reconnect": func(f *fixture) { f.Reconnect() },
		"forget":    func(f *fixture) { f.Forget(f.account) },
		"new URL": func(f *fixture) {
			changed := *f.config
			changed.Upstream = target(f.t, f.pg.URL("", f.account.Database)+"&application_name=new")
			f.Reconfigure(&changed)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, localpg.Shared(t), poolOf(1))
			s := f.borrow()
			order(f)
			f.value(s, "SELECT 1")
			if s.Release(); f.borrow().PID == s.PID {
				t.Fatal("the old server was lent again")
			}
		})
	}
}

func TestStopLetsBorrowersFinish(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	s, waiter := f.borrow(), f.borrower().ask()
	f.Stop()
	waiter.failsWith("57P01", "")
	waiter.ask().failsWith("57P01", "")
	f.value(s, "SELECT 1")
	s.Release()
	eventually(t, "the actor to end", func() bool { return f.life.Err() != nil && f.backends("true") == "0" })
}

func TestTheEndOfTheActorClosesItsLoans(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), nil)
	b := f.borrower().ask()
	s := b.server()
	f.ref.Stop()
	if severed, ok := b.receive().(*Severed); !ok || severed.Server != s {
		t.Fatal("the borrower was not told")
	}
	eventually(t, "the backend to exit", func() bool { return f.backends("true") == "0" })
}

// startingGate starts a real cluster.
type startingGate struct {
	pg      *localpg.Cluster
	mu      sync.Mutex
	asleep  atomic.Bool
	broken  atomic.Bool
	started atomic.Int32
}

func (g *startingGate) Asleep() bool { return g.asleep.Load() }

func (g *startingGate) Await(ctx context.Context) error {
	if !g.Asleep() {
		return nil
	}
	return g.Lost(ctx)
}

func (g *startingGate) Lost(ctx context.Context) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.broken.Load() {
		return errors.New("the start failed")
	}
	if g.asleep.Store(false); g.pg.Running() {
		return nil
	}
	g.started.Add(1)
	return g.pg.Start(ctx)
}

func newGated(t *testing.T) (*fixture, *startingGate) {
	gate := &startingGate{pg: localpg.Private(t, localpg.Options{})}
	return newFixture(t, gate.pg, func(o *Options) {
		o.Gate, o.Config.Wake = gate, config.NewWake("command")
		o.Config.MinPoolSize, o.Config.Health.Interval = 2, 10*time.Millisecond
	}), gate
}

func TestSleep(t *testing.T) {
	f, gate := newGated(t)
	s := f.borrow()
	if f.TrySleep(t.Context(), 0) {
		t.Fatal("it slept under a loan")
	}
	if s.Release(); f.TrySleep(t.Context(), time.Hour) {
		t.Fatal("it slept straight after a loan")
	}
	if !f.TrySleep(t.Context(), 0) {
		t.Fatal("it did not sleep")
	}
	gate.asleep.Store(true)
	eventually(t, "every connection to close", func() bool { return f.backends("true") == "0" })
	must(t, f.pg.Stop(t.Context()))

	refresh := f.borrower()
	refresh.Background = true
	refresh.ask().fails(ErrAsleep)
	if _, err := f.Connect(t.Context(), appCredential, nil, false); !errors.Is(err, ErrAsleep) {
		t.Fatalf("a connection that must not wake it gave %v", err)
	}

	gate.broken.Store(true)
	for range 4 {
		f.borrower().ask().failsWith("08006", "upstream unavailable: the start failed")
	}
	gate.broken.Store(false)
	if f.borrow(); gate.started.Load() != 1 || len(f.events.Recent()) > 0 {
		t.Fatalf("%d starts; events: %v", gate.started.Load(), f.events.Recent())
	}
}

func TestADatabaseStoppedBehindOurBackIsWokenByTheNextClient(t *testing.T) {
	f, gate := newGated(t)
	f.borrow().Release()
	must(t, f.pg.Stop(t.Context()))
	f.awaitEvent("degraded")
	for range 4 {
		if _, err := f.Connect(t.Context(), appCredential, nil, false); err == nil {
			t.Fatal("background work woke it")
		}
	}
	if f.value(f.borrow(), "SELECT 1"); gate.started.Load() != 1 {
		t.Fatalf("%d starts", gate.started.Load())
	}
}
