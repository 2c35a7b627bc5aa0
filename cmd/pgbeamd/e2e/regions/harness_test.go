// Package regions_test runs linked daemons in several regions, in front of one database.
package regions_test

import (
	"context"
	"flag"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

var roundTrip = flag.Duration("round-trip", 100*time.Millisecond, "the round trip between regions")

const (
	homeRegion = "us"
	schema     = "CREATE TABLE t(id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a')"
	read       = "SELECT v FROM t WHERE id = 1"
	caching    = "cache.enabled = true\ncache.max_age = \"1h\"\n"
	scram      = "auth = \"scram\"\nservice_user = \"postgres\"\n"
)

// world is the nodes that serve one project.
type world struct {
	*rig.Mesh
	t  *testing.T
	pg *localpg.Cluster
	id string // of the project and of its database
}

// node reaches the database through a proxy of its own, which counts its connections.
type node struct {
	*rig.Node
	world    *world
	upstream *rig.Proxy
}

// newWorld has no nodes yet. The tests mostly wait, so they run side by side.
func newWorld(t *testing.T) *world {
	t.Parallel()
	return worldOn(t, localpg.Shared(t))
}

// privateWorld has a cluster that the test may stop.
func privateWorld(t *testing.T) *world {
	t.Parallel()
	return worldOn(t, localpg.Private(t, localpg.Options{}))
}

func worldOn(t *testing.T, pg *localpg.Cluster) *world {
	return &world{Mesh: rig.NewMesh(t, *roundTrip), t: t, pg: pg, id: pg.Database(t, schema)}
}

// three starts a home node and two edges with the same settings.
func (w *world) three(settings string) (home, eu, ap *node) {
	return w.add("home", homeRegion, settings), w.add("eu", "eu", settings), w.add("ap", "ap", settings)
}

func (w *world) two(settings string) (home, edge *node) {
	return w.add("home", homeRegion, settings), w.add("eu", "eu", settings)
}

func (w *world) add(name, region, settings string) *node {
	w.t.Helper()
	n := &node{world: w, upstream: rig.NewProxy(w.t, w.pg.Addr())}
	n.Node = w.Start(w.t, name, region, n.config(settings))
	return n
}

func (n *node) config(settings string) string {
	w := n.world
	url := strings.Replace(w.pg.URL("", w.id), w.pg.Addr(), n.upstream.Addr, 1)
	return "proxy_protocol_from = [\"127.0.0.0/8\"]\n" + rig.Project(w.id, url, fmt.Sprintf("home_region = %q\n%s", homeRegion, settings))
}

func (n *node) reload(settings string) {
	n.world.t.Helper()
	n.Configure(n.world.t, n.config(settings))
	n.Admin(n.world.t, "POST", "/v1/reload", nil)
}

func (n *node) client(parameters ...string) *rig.Client {
	n.world.t.Helper()
	return rig.Connect(n.world.t, n.Addr, n.world.id, parameters...)
}

// visitFrom logs in over TLS as a client behind a load balancer would, and runs a query. The
// address is only named in a PROXY header.
func (n *node) visitFrom(address, password string) error {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	config, err := pgconn.ParseConfig(strings.Replace(n.URL("app", n.world.id), "sslmode=disable", "sslmode=require", 1))
	if err != nil {
		return err
	}
	config.Password = password
	config.DialFunc = func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err == nil {
			_, err = fmt.Fprintf(conn, "PROXY TCP4 %s 127.0.0.1 1 2\r\n", address)
		}
		return conn, err
	}
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return conn.Exec(ctx, read).Close()
}

func (n *node) visit() error { return n.visitFrom("127.0.0.1", "pw") }

func (n *node) status() (p api.Project) {
	n.world.t.Helper()
	n.Admin(n.world.t, "GET", "/v1/projects/"+n.world.id, &p)
	return p
}

func (n *node) order(verb string) {
	n.world.t.Helper()
	n.Admin(n.world.t, "POST", "/v1/projects/"+n.world.id+"/"+verb, nil)
}

func (n *node) purge() {
	n.world.t.Helper()
	n.Admin(n.world.t, "DELETE", "/v1/projects/"+n.world.id+"/cache", nil)
}

func (n *node) wantNeverConnected() {
	n.world.t.Helper()
	if made := n.upstream.Accepted(); made != 0 {
		n.world.t.Errorf("%s made %d connections to the database:\n%s", n.Name, made, n.Log())
	}
}

// cut silences the path between two nodes, and waits until both have noticed.
func (w *world) cut(a, b *node) {
	w.t.Helper()
	w.Path(a.Node, b.Node).BlackHole()
	a.AwaitPeer(w.t, b.Name, "down")
	b.AwaitPeer(w.t, a.Name, "down")
}

func (w *world) heal(a, b *node) {
	w.t.Helper()
	w.Path(a.Node, b.Node).Heal(w.t)
	w.AwaitLinks(w.t)
}

// direct runs sql as the superuser, past every node.
func (w *world) direct(sql string) [][]string { return w.pg.SQL(w.t, w.id, sql) }

func (w *world) awaitRunning(sql string) {
	w.t.Helper()
	rig.Eventually(w.t, sql+" to run", func() bool {
		return len(w.direct("SELECT FROM pg_stat_activity WHERE datname = current_database() AND state = 'active' AND query = '"+sql+"'")) > 0
	})
}

// reader is a client that is told what the cache did.
type reader struct {
	*rig.Client
	t *testing.T
}

func (n *node) reader() reader { return reader{n.client("pgbeam.debug=on"), n.world.t} }

// read returns the value, and the debug notice from its second word on.
func (r reader) read() (value, outcome string) {
	r.t.Helper()
	reply := r.Exec(r.t, read)
	return reply.Rows()[0][0], strings.TrimPrefix(reply.Notices()[0], "pgbeam:cache ")
}

func (r reader) want(value, outcome string) {
	r.t.Helper()
	if v, o := r.read(); v != value || !strings.HasPrefix(o, outcome) {
		r.t.Fatalf("read %q (%s), want %q (%s)", v, o, value, outcome)
	}
}

// awaitHit reads until value comes from the cache.
func (r reader) awaitHit(value string) {
	r.t.Helper()
	rig.Eventually(r.t, "a hit with "+value, func() bool {
		v, outcome := r.read()
		return v == value && strings.HasPrefix(outcome, "hit")
	})
}

func write(value string) string { return "UPDATE t SET v = '" + value + "' WHERE id = 1" }
