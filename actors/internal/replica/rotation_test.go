package replica

import (
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/wal"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

var written, untouched = []uint64{1}, []uint64{2}

// fixture is a Rotation over a real primary and its streaming replicas.
type fixture struct {
	*Rotation
	t        *testing.T
	primary  *localpg.Cluster
	standbys []*localpg.Cluster
	account  *account.Account
	events   *events.Log
}

func newFixture(t *testing.T, replicas int) *fixture {
	t.Parallel()
	f := &fixture{t: t, primary: localpg.Private(t, localpg.Options{}), events: events.New(zerolog.Nop())}
	f.account = account.New("app", f.primary.Database(t, "CREATE TABLE t (v int)"), login.Credential{User: "app", Password: "pw"})
	for range replicas {
		f.standbys = append(f.standbys, f.primary.Replica(t))
	}
	return f
}

func (f *fixture) start(adjust func(*config.Project)) {
	c := config.NewProject("test", f.target(f.primary))
	c.AutoReadRouting, c.Health.Interval, c.Health.Timeout = true, 50*time.Millisecond, time.Minute
	for _, standby := range f.standbys {
		c.Replicas = append(c.Replicas, f.target(standby))
	}
	if adjust != nil {
		adjust(c)
	}
	root := mailbox.NewSystem(zerolog.Nop()).Root
	primary := upstream.Spawn(root, upstream.Options{Config: c, Log: zerolog.Nop()})
	f.Rotation = Spawn(root, Options{Config: c, Primary: primary, Events: f.events, Log: zerolog.Nop()})
	f.t.Cleanup(primary.Stop)
	f.t.Cleanup(f.Stop)
	f.Warm(f.t.Context(), f.account)
}

func (f *fixture) target(c *localpg.Cluster) *login.Target {
	target, err := login.ParseURL(c.URL("", f.account.Database))
	f.must(err)
	return target
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) eventually(what string, done func() bool) {
	f.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.t.Fatalf("gave up waiting for %s; events: %v", what, f.events.Recent())
		}
	}
}

func (f *fixture) await(i int, state string) (r *api.Replica) {
	f.t.Helper()
	f.eventually(state, func() bool {
		r = f.members[i].status.Load()
		return r.State == state
	})
	return r
}

func (f *fixture) saw(text string) bool {
	for _, e := range f.events.Recent() {
		if strings.Contains(e.Message, text) {
			return true
		}
	}
	return false
}

func (f *fixture) current(tables []uint64) bool { return f.Pick(f.account, tables, true) != nil }

func (f *fixture) write(sql string) { f.primary.SQL(f.t, f.account.Database, sql) }

func (f *fixture) pauseReplay(i int) {
	f.standbys[i].SQL(f.t, "postgres", "SELECT pg_wal_replay_pause()")
	f.eventually("replay to pause", func() bool {
		return f.standbys[i].Value(f.t, "postgres", "SELECT pg_get_wal_replay_pause_state()") == "paused"
	})
}

func (f *fixture) resumeReplay(i int) {
	f.standbys[i].SQL(f.t, "postgres", "SELECT pg_wal_replay_resume()")
}

func TestANilRotationHasNoReplicas(t *testing.T) {
	var r *Rotation
	r.Wrote(written, true)
	r.Warm(t.Context(), nil)
	r.Disconnect()
	r.Resume()
	r.Reconnect()
	r.Forget(nil)
	r.Stop()
	status, err := r.Status(t.Context())
	if err != nil || len(status.Replicas) > 0 || r.Pause(t.Context()) != nil || r.Pick(nil, nil, true) != nil {
		t.Fatalf("status: %v, %v", status, err)
	}
}

func TestPickAndWroteAllocateNothing(t *testing.T) {
	r := &Rotation{members: []*member{{upstream: &upstream.Upstream{}}, {upstream: &upstream.Upstream{}}}}
	for _, m := range r.members {
		m.usable.Store(true)
	}
	alternated := true
	allocations := testing.AllocsPerRun(100, func() {
		r.Wrote(written, false)
		first := r.Pick(nil, untouched, true)
		alternated = alternated && r.Pick(nil, untouched, true) != first
	})
	if allocations != 0 || !alternated {
		t.Fatalf("%v allocations; took turns: %v", allocations, alternated)
	}
}

func TestOnlyReadsThatAWriteAffectsWaitForItsReplay(t *testing.T) {
	f := newFixture(t, 1)
	f.start(nil)
	f.eventually("a current replica", func() bool { return f.current(written) })
	f.pauseReplay(0)
	f.write("INSERT INTO t VALUES (1)")
	f.Wrote(written, false)
	f.eventually("the lag to be seen", func() bool { return *f.await(0, stateHealthy).LagSeconds > 0 })
	if f.current(written) || !f.current(untouched) || f.Pick(f.account, written, false) == nil {
		t.Fatal("want only a current read of the written table kept from the replica")
	}
	if f.Wrote(nil, true); f.current(untouched) {
		t.Fatal("a write of unknown effect kept no read back")
	}
	f.resumeReplay(0)
	f.eventually("the replica to catch up", func() bool { return f.current(written) })
}

func TestAnAsynchronousCommitIsOnTheReplicaWhenItIsPicked(t *testing.T) {
	f := newFixture(t, 1)
	f.start(nil)
	for _, want := range []string{"1", "2", "3", "4", "5"} {
		f.write("SET synchronous_commit = off; INSERT INTO t VALUES (1)")
		f.Wrote(written, false)
		f.eventually("a current replica", func() bool { return f.current(written) })
		if got := f.standbys[0].Value(t, f.account.Database, "SELECT count(*) FROM t"); got != want {
			t.Fatalf("the replica has %s rows, want %s", got, want)
		}
	}
}

func TestALogThatEndsOnASegmentBoundaryIsReached(t *testing.T) {
	f := newFixture(t, 1)
	f.start(nil)
	f.write("INSERT INTO t VALUES (1)")
	f.write("SELECT pg_switch_wal()")
	f.Wrote(written, false)
	f.eventually("a current replica", func() bool { return f.current(written) })
}

func TestANewRotationAssumesNothingOfEarlierCommits(t *testing.T) {
	f := newFixture(t, 1)
	f.write("INSERT INTO t VALUES (1)")
	f.eventually("a replayed commit", func() bool {
		return f.standbys[0].Value(t, f.account.Database, "SELECT count(*) FROM t") == "1"
	})
	f.pauseReplay(0)
	f.write("INSERT INTO t VALUES (2)")
	f.start(func(c *config.Project) { c.MaxReplicaLag = time.Hour })
	if f.await(0, stateHealthy); f.current(untouched) {
		t.Fatal("a replica that lacks an earlier commit counts as current")
	}
}

func TestLag(t *testing.T) {
	f := newFixture(t, 1)
	f.start(func(c *config.Project) { c.MaxReplicaLag = 200 * time.Millisecond })
	f.write("INSERT INTO t VALUES (1)")
	f.eventually("no lag though the last commit is old", func() bool {
		old := f.standbys[0].Value(t, "postgres", "SELECT now() - pg_last_xact_replay_timestamp() > '0.5s'") == "t"
		return old && *f.await(0, stateHealthy).LagSeconds == 0
	})

	f.pauseReplay(0)
	f.write("INSERT INTO t VALUES (2)")
	if f.await(0, stateLagging); f.Pick(f.account, nil, false) != nil {
		t.Fatal("a lagging replica was picked")
	}
	f.resumeReplay(0)
	f.await(0, stateHealthy)

	f.standbys[0].SQL(t, "postgres", "ALTER SYSTEM SET primary_conninfo = ''")
	f.standbys[0].SQL(t, "postgres", "SELECT pg_reload_conf()")
	if r := f.await(0, stateUnknown); r.Error != wal.ErrDetached.Error() || r.LagSeconds != nil {
		t.Fatalf("a detached replica reads as %+v", r)
	}
	f.must(f.standbys[0].Promote(t.Context()))
	f.eventually("the promotion to be seen", func() bool { return f.await(0, stateUnknown).Error == wal.ErrPromoted.Error() })
}

func TestBansAndTheFailsafe(t *testing.T) {
	f := newFixture(t, 2)
	f.start(func(c *config.Project) { c.Health.RecoverAfter = 1 << 30 })
	f.await(0, stateHealthy)
	f.await(1, stateHealthy)

	f.must(f.standbys[0].Stop(t.Context()))
	f.await(0, stateBanned)
	f.must(f.standbys[0].Start(t.Context()))
	f.eventually("its lag to be known again", func() bool { return f.await(0, stateBanned).LagSeconds != nil })
	for range 4 {
		if f.Pick(f.account, nil, false) != f.members[1].upstream {
			t.Fatal("a read did not go to the only replica that is not banned")
		}
	}

	f.must(f.standbys[1].Stop(t.Context()))
	f.await(0, stateHealthy)
	if f.await(1, stateBanned); !f.saw("ban lifted") {
		t.Fatalf("events: %v", f.events.Recent())
	}
}

func TestABanEnds(t *testing.T) {
	for why, adjust := range map[string]func(*config.Project){
		"its checks pass again": nil,
		"its ban has expired": func(c *config.Project) {
			c.Health.RecoverAfter, c.Health.BanTimeout = 1<<30, 100*time.Millisecond
		},
	} {
		t.Run(why, func(t *testing.T) {
			f := newFixture(t, 2)
			f.start(adjust)
			f.await(1, stateHealthy)
			f.must(f.standbys[0].Crash(t.Context()))
			f.await(0, stateBanned)
			f.must(f.standbys[0].Start(t.Context()))
			if f.await(0, stateHealthy); !f.saw(why) {
				t.Fatalf("events: %v", f.events.Recent())
			}
		})
	}
}
