package upstream

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func withHosts(t *testing.T, clusters ...*localpg.Cluster) func(*Options) {
	return func(o *Options) {
		var hosts []string
		for _, c := range clusters {
			hosts = append(hosts, c.Addr())
		}
		o.Config.Upstream = target(t, "postgres://"+strings.Join(hosts, ",")+"/?sslmode=disable")
		o.Config.Health.Interval = 20 * time.Millisecond
	}
}

func (f *fixture) wantHost(c *localpg.Cluster) *Server {
	f.t.Helper()
	s := f.borrow()
	if got := f.value(s, "SHOW port"); got != fmt.Sprint(c.Port) {
		f.t.Fatalf("the server is on port %s, want %d", got, c.Port)
	}
	return s
}

func (f *fixture) awaitDatabase(standby *localpg.Cluster) {
	eventually(f.t, "the database to be replayed", func() bool {
		_, err := standby.Query(f.t.Context(), f.account.Database, "SELECT 1")
		return err == nil
	})
}

func TestTheWritableHostIsFoundAndFollowed(t *testing.T) {
	primary := localpg.Private(t, localpg.Options{})
	standby := primary.Replica(t)
	f := newFixture(t, primary, withHosts(t, standby, primary))
	f.awaitDatabase(standby)
	old := f.wantHost(primary)

	// A switchover that leaves the old primary running, but read-only.
	primary.SQL(t, "postgres", "ALTER SYSTEM SET default_transaction_read_only = on")
	primary.SQL(t, "postgres", "SELECT pg_reload_conf()")
	must(t, standby.Promote(t.Context()))
	f.awaitEvent("now using " + standby.Addr())
	eventually(t, "the old server to be wanted back", old.Contended)
	f.value(old, "SELECT 1")
	old.Release()
	f.wantHost(standby)
}

func TestAReadOnlyUserStillGetsThePrimary(t *testing.T) {
	primary := localpg.Private(t, localpg.Options{})
	primary.SQL(t, "postgres", "ALTER ROLE app SET default_transaction_read_only = on")
	standby := primary.Replica(t)
	f := newFixture(t, primary, withHosts(t, standby, primary))
	f.awaitDatabase(standby)
	f.wantHost(primary)
}

func TestAPromotionRetiresTheServersOfASingleHost(t *testing.T) {
	primary := localpg.Private(t, localpg.Options{})
	standby := primary.Replica(t)
	f := newFixture(t, primary, withHosts(t, standby))
	f.awaitDatabase(standby)
	old, generation := f.wantHost(standby), f.Generation()

	must(t, standby.Promote(t.Context()))
	eventually(t, "the old server to be wanted back", old.Contended)
	if old.Release(); f.borrow() == old || f.Generation() == generation {
		t.Fatal("connections from before the promotion are still used")
	}
}

func TestBridgesGoToTheWritableHost(t *testing.T) {
	primary := localpg.Private(t, localpg.Options{})
	standby := primary.Replica(t)
	f := newFixture(t, primary, func(o *Options) {
		withHosts(t, standby, primary)(o)
		o.Config.Health.Interval, o.Config.ServiceUser, o.Config.ServicePassword = 0, "app", "pw"
	})
	conn, host, done, err := f.Open(t.Context())
	must(t, err)
	defer done()
	if must(t, conn.Close()); host.String() != primary.Addr() {
		t.Fatalf("the bridge leads to %s", host)
	}
}
