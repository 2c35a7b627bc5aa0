package mesh

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestNodesWithOneListOfNamesFindEachOther(t *testing.T) {
	t.Parallel()
	m := rig.NewMesh(t, 0)
	var list []string
	for _, name := range []string{"a", "b", "c"} {
		list = append(list, strings.Replace(m.Prepare(t, name, "us", "").PeerAddr, "127.0.0.1", "localhost", 1))
	}
	for _, n := range m.Nodes {
		n.Peers = list
		n.Configure(t, "")
		n.Start(t)
	}
	m.AwaitLinks(t)
	for _, n := range m.Nodes {
		rig.Eventually(t, "exactly two peers", func() bool { return len(peersOf(t, n.Daemon)) == 2 })
	}
}

func TestNodesShowsTheLinkAndItsLoss(t *testing.T) {
	t.Parallel()
	m := rig.NewMesh(t, 40*time.Millisecond)
	home, edge := m.Start(t, "us-1", "us", ""), m.Start(t, "eu-1", "eu", "")
	rig.Eventually(t, "a heartbeat", func() bool {
		p := peersOf(t, edge.Daemon)[0]
		return p.Link.RoundTripSeconds >= 0.04 && p.Region == "us" && p.Address == home.PeerAddr && p.Ready
	})
	wantText(t, rig.Run(t, rig.Binary(t), "nodes", "-c", edge.ConfigFile), "eu-1 (this)", "us-1", home.PeerAddr)
	_, metrics := edge.Request(t, "GET", "/metrics", "")
	wantText(t, string(metrics), `pgbeamd_peers{state="up"} 1`, `pgbeamd_peer_round_trip_seconds{peer="us-1",region="us"}`)

	for _, fault := range []struct{ begin, end func() }{
		{func() { home.Signal(t, syscall.SIGSTOP) }, func() { home.Signal(t, syscall.SIGCONT) }},
		{m.Path(edge, home).BlackHole, func() { m.Path(edge, home).Heal(t) }},
		{func() { home.Kill(t) }, func() { home.Start(t) }},
	} {
		fault.begin()
		edge.AwaitPeer(t, "us-1", api.NodeDown)
		wantText(t, rig.Run(t, rig.Binary(t), "nodes", "-c", edge.ConfigFile), "us-1 is down: ")
		edge.Admin(t, "GET", "/readyz", nil)
		fault.end()
		m.AwaitLinks(t)
	}
}

func TestReloadChangesPeersButNotTheNode(t *testing.T) {
	t.Parallel()
	m := rig.NewMesh(t, 0)
	a, b := m.Start(t, "a", "us", ""), m.Prepare(t, "b", "us", "")
	reload := func(peers ...string) {
		b.Peers = peers
		b.Configure(t, "")
		b.Admin(t, "POST", "/v1/reload", nil)
	}
	b.Peers = nil
	b.Configure(t, "")
	b.Start(t)
	reload(a.PeerAddr)
	m.AwaitLinks(t)

	b.PeerAddr = rig.FreeAddr(t)
	reload(a.PeerAddr)
	b.AwaitListener(t, b.PeerAddr)
	rig.Eventually(t, "the new address", func() bool { return peersOf(t, a.Daemon)[0].Address == b.PeerAddr })

	reload()
	a.AwaitPeer(t, "b", api.NodeDraining)

	b.Region = "eu"
	b.Configure(t, "")
	_, reply := b.Request(t, "POST", "/v1/reload", "")
	wantText(t, string(reply), "restart, or hand over")
}

func TestDrainIsAnnounced(t *testing.T) {
	t.Parallel()
	c := startCluster(t, "us", "us", "")
	busy := rig.Connect(t, c.a.Addr, c.database)
	busy.Exec(t, "BEGIN")
	c.a.Signal(t, syscall.SIGTERM)
	c.b.AwaitPeer(t, "a", api.NodeDraining)
	c.wantCancelled(t, busy, c.b)
	busy.Exec(t, "ROLLBACK")
	c.a.Wait(t)
	c.b.AwaitLog(t, "peer left")
}

func TestHandoverMovesPeersToTheSuccessor(t *testing.T) {
	t.Parallel()
	c := startCluster(t, "us", "us", "")
	old := rig.Connect(t, c.a.Addr, c.database)
	old.Exec(t, "BEGIN")
	c.a.Signal(t, syscall.SIGUSR2)
	c.b.AwaitPeer(t, "a", api.NodeDraining)
	c.b.AwaitPeer(t, "a", api.NodeUp)
	c.wantCancelled(t, old, c.b)
	c.wantCancelled(t, rig.Connect(t, c.a.Addr, c.database), c.b)
	old.Exec(t, "ROLLBACK")
	c.a.Wait(t)
	rig.Eventually(t, "only the successor", func() bool {
		peers := peersOf(t, c.b.Daemon)
		return len(peers) == 1 && peers[0].Ready
	})
}

func TestHandoverAtHomeSendsNoClientDirect(t *testing.T) {
	t.Parallel()
	m, pg := rig.NewMesh(t, 20*time.Millisecond), localpg.Shared(t)
	database, direct := pg.Database(t), rig.NewProxy(t, pg.Addr())
	project := rig.Project(database, pg.URL("", database), "home_region = 'us'")
	home := m.Start(t, "us-1", "us", "handover_timeout = '12s'\n"+project) // a busy client stays for half of it
	edge := m.Start(t, "eu-1", "eu", strings.Replace(project, pg.Addr(), direct.Addr, 1))
	client := rig.Connect(t, edge.Addr, database)
	client.Exec(t, "SET work_mem = '7MB'")

	home.Signal(t, syscall.SIGUSR2)
	ask := func() {
		if got := client.Value(t, "SHOW work_mem"); got != "7MB" {
			t.Fatalf("work_mem is %s", got)
		}
	}
	rig.Eventually(t, "the old process to exit", func() bool { ask(); return home.Exited() })
	ask()
	if n := direct.Accepted(); n != 0 {
		t.Errorf("the edge made %d connections to the database", n)
	}
}
