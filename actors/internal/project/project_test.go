package project

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// bench is a real database, and all that a node would put around projects.
type bench struct {
	t        *testing.T
	system   *actor.ActorSystem
	store    *cachestore.Store
	pg       *localpg.Cluster
	database string
	target   *login.Target
	projects []*Project
}

func newBench(t *testing.T) *bench {
	b := &bench{t: t, system: mailbox.NewSystem(zerolog.Nop()), pg: localpg.Shared(t)}
	b.database = b.pg.Database(t, "CREATE TABLE t AS SELECT 1 AS v")
	var err error
	b.target, err = login.ParseURL(b.pg.URL("", b.database))
	b.must(err)
	b.store, err = cachestore.Open(cachestore.Options{Memory: 1 << 20, MaxResult: 1 << 10})
	b.must(err)
	t.Cleanup(func() {
		for _, p := range b.projects {
			b.must(p.Stop(context.Background()))
		}
	})
	return b
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) eventually(what string, done func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (b *bench) spawn(id string) *Project {
	settings := config.NewProject(id, b.target)
	settings.Cache.Enabled = true
	p := Spawn(b.system.Root, Options{Config: settings, Store: b.store, Log: zerolog.Nop()})
	b.projects = append(b.projects, p)
	return p
}

type noCancels struct{}

func (noCancels) Register(login.CancelKey, func(context.Context)) (func(), bool) {
	return func() {}, true
}

func (b *bench) connect(p *Project) *pgconn.PgConn {
	b.t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	b.must(err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			if c, err := login.Accept(b.t.Context(), socket.Wrap(conn), login.Options{}); err == nil {
				p.Serve(b.t.Context(), c, b.database, noCancels{}, func() {})
			}
		}
	}()
	conn, err := pgconn.Connect(b.t.Context(), localpg.URL(listener.Addr().String(), "app", b.database))
	b.must(err)
	return conn
}

func (b *bench) run(c *pgconn.PgConn, sql string) error { return c.Exec(b.t.Context(), sql).Close() }

func (b *bench) status(p *Project) api.Project {
	b.t.Helper()
	status, err := p.Status(b.t.Context())
	b.must(err)
	return status
}

func (b *bench) actors() (ids []string) {
	for _, shard := range b.system.ProcessRegistry.LocalPIDs.LocalPIDs {
		ids = append(ids, shard.Keys()...)
	}
	return ids
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestParkedProjectsAreSmall(t *testing.T) {
	const projects = 10000
	b := newBench(t)
	before, others := liveHeap(), goleak.IgnoreCurrent()
	for i := range projects {
		if state := b.status(b.spawn(fmt.Sprint("p", i))).State; state != api.Parked {
			t.Fatalf("a new project is %s", state)
		}
	}
	// Half of the 50 MiB that they may take is left for the collector's headroom.
	if used := liveHeap() - before; used > 25<<20 {
		t.Errorf("%d bytes for each", used/projects)
	} else {
		t.Logf("%d bytes for each", used/projects)
	}
	goleak.VerifyNone(t, others)
}

func TestParkingLeavesNothingRunning(t *testing.T) {
	b := newBench(t)
	visit := func(p *Project) {
		c := b.connect(p)
		b.must(b.run(c, "SELECT v FROM t"))
		b.must(b.run(c, "LISTEN news"))
		b.must(c.Close(t.Context()))
		b.eventually("the project to park", func() bool { return p.Park(t.Context()) == nil })
	}
	p := b.spawn("shop")
	actors := len(b.actors())
	visit(p) // which starts the process's pollers
	b.eventually("the children to end", func() bool { return len(b.actors()) == actors })
	others := goleak.IgnoreCurrent()
	visit(p)
	b.eventually("the children to end", func() bool { return len(b.actors()) == actors })
	b.eventually("the goroutines to end", func() bool { return goleak.Find(others) == nil })
}

func TestAPanicInASessionClosesThatClientAlone(t *testing.T) {
	b := newBench(t)
	p := b.spawn("shop")
	bystander := b.connect(p)
	b.must(b.run(bystander, "BEGIN"))
	before := b.actors()
	victim := b.connect(p)
	b.must(b.run(victim, "BEGIN"))

	for _, id := range b.actors() {
		if strings.HasPrefix(id, p.PID().Id+"/") && !slices.Contains(before, id) {
			b.system.Root.Send(b.system.NewLocalPID(id), (*upstream.Severed)(nil)) // which it will dereference
		}
	}
	b.eventually("the client and its server to go", func() bool {
		status := b.status(p)
		return status.Clients == 1 && len(status.Pools[0].Servers) == 1 && status.Pools[0].Resetting == 0
	})
	if b.run(victim, "COMMIT") == nil {
		t.Error("the client outlived its session")
	}
	b.must(b.run(bystander, "COMMIT"))
}

func TestStopCancelsRunningQueries(t *testing.T) {
	b := newBench(t)
	p := b.spawn("shop")
	sleepers := func() string {
		return b.pg.Value(t, b.database, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'")
	}
	b.connect(p).Exec(t.Context(), "SELECT pg_sleep(600)")
	b.eventually("the query to run", func() bool { return sleepers() == "1" })
	b.must(p.Stop(t.Context()))
	b.eventually("the query to end", func() bool { return sleepers() == "0" })
}

func TestAFailedUpstreamIsRebuilt(t *testing.T) {
	b := newBench(t)
	p := b.spawn("shop")
	c := b.connect(p)
	b.must(b.run(c, "BEGIN"))
	v, err := p.look(t.Context(), false)
	b.must(err)

	failure := &actor.Failure{Who: v.services.shared.Primary.PID(), Reason: "a bug", RestartStats: actor.NewRestartStatistics()}
	process, _ := b.system.ProcessRegistry.Get(p.PID())
	process.SendSystemMessage(p.PID(), failure)
	b.eventually("the client to be dropped", func() bool { return b.status(p).Clients == 0 })
	if b.run(c, "SELECT 1") == nil {
		t.Error("the old client is still served")
	}
	b.must(b.run(b.connect(p), "SELECT 1"))
}

func TestAllows(t *testing.T) {
	unix := netip.Addr{}
	for _, c := range []struct {
		prefix string
		addr   netip.Addr
		want   bool
	}{
		{"192.0.2.0/24", netip.MustParseAddr("::ffff:192.0.2.9"), true},
		{"192.0.2.0/24", netip.MustParseAddr("127.0.0.1"), false},
		{"fe80::/10", netip.MustParseAddr("fe80::1%eth0"), true},
		{"192.0.2.0/24", unix, false},
		{"127.0.0.0/8", unix, true},
		{"::1/128", unix, true},
	} {
		if got := allows([]netip.Prefix{netip.MustParsePrefix(c.prefix)}, c.addr); got != c.want {
			t.Errorf("%s allows %v: %v", c.prefix, c.addr, got)
		}
	}
}
