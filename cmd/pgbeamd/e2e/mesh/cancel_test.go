package mesh

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// cluster is two nodes that serve one project.
type cluster struct {
	*rig.Mesh
	a, b     *rig.Node
	pg       *localpg.Cluster
	database string
}

func startCluster(t *testing.T, regionOfA, regionOfB, settings string) *cluster {
	c := &cluster{Mesh: rig.NewMesh(t, 0), pg: localpg.Shared(t)}
	c.database = c.pg.Database(t)
	project := rig.Project(c.database, c.pg.URL("", c.database), settings)
	c.a, c.b = c.Start(t, "a", regionOfA, project), c.Start(t, "b", regionOfB, project)
	return c
}

func (c *cluster) sleepers(t *testing.T) string {
	return c.pg.Value(t, c.database, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()")
}

func (c *cluster) beginSleep(t *testing.T, client *rig.Client) {
	t.Helper()
	rig.Must(t, client.Send("Q 'SELECT pg_sleep(120)'"))
	rig.Eventually(t, "the query to run", func() bool { return c.sleepers(t) == "1" })
}

// wantCancelled sends the client's cancel request to another node than its own.
func (c *cluster) wantCancelled(t *testing.T, client *rig.Client, through *rig.Node) {
	t.Helper()
	c.beginSleep(t, client)
	cancelAt(t, through, keyOf(client))
	wantCancelError(t, client)
}

func wantCancelError(t *testing.T, client *rig.Client) {
	t.Helper()
	reply, _ := client.Read('Z', 1)
	rig.WantCode(t, reply.Err(), "57014")
}

func keyOf(client *rig.Client) login.CancelKey {
	return login.CancelKey{PID: client.PID, Secret: append([]byte(nil), client.Secret...)}
}

// cancelAt returns when the node has closed the request's connection.
func cancelAt(t *testing.T, n *rig.Node, key login.CancelKey) {
	t.Helper()
	conn, err := net.Dial("tcp", n.Addr)
	rig.Must(t, err)
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	_, err = conn.Write(key.Request())
	rig.Must(t, err)
	_, err = io.Copy(io.Discard, conn)
	rig.Must(t, err)
}

func TestCancelReachesTheClientsNode(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"transaction", "bridge"} {
		t.Run(mode, func(t *testing.T) {
			c := startCluster(t, "us", "us", "pool_mode = '"+mode+"'")
			third := c.Start(t, "c", "eu", "")
			c.wantCancelled(t, rig.Connect(t, c.a.Addr, c.database), c.b)
			c.wantCancelled(t, rig.Connect(t, c.b.Addr, c.database), c.a)
			c.wantCancelled(t, rig.Connect(t, c.b.Addr, c.database), third)
		})
	}
}

func TestWrongKeyCancelsNothingAndADeadPeerStopsNoCancel(t *testing.T) {
	t.Parallel()
	c := startCluster(t, "us", "us", "")
	third := c.Start(t, "c", "us", "")
	client := rig.Connect(t, c.a.Addr, c.database)
	c.beginSleep(t, client)

	c.Path(c.b, third).BlackHole()
	wrong := keyOf(client)
	wrong.Secret[0]++
	cancelAt(t, c.b, wrong)
	if c.sleepers(t) != "1" {
		t.Fatal("a wrong key cancelled the query")
	}
	cancelAt(t, c.b, keyOf(client))
	wantCancelError(t, client)
}
