package regions_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig/conversation"
)

func TestAllRegionsShareOnePool(t *testing.T) {
	w := newWorld(t)
	home, eu, ap := w.three("pool_size = 2\nmin_pool_size = 1\nhealth.interval = \"50ms\"")
	var clients sync.WaitGroup
	var backends sync.Map
	for _, n := range []*node{home, eu, ap} {
		for range 6 {
			c := n.client()
			clients.Go(func() {
				for range 5 {
					reply, err := c.Query("SELECT pg_backend_pid(), pg_sleep(0.01)")
					if err != nil {
						t.Error(err)
						return
					}
					backends.Store(reply.Rows()[0][0], nil)
				}
			})
		}
	}
	clients.Wait()
	seen := 0
	for range backends.Range {
		seen++
	}
	if seen != 2 {
		t.Errorf("clients saw %d servers, want pool_size", seen)
	}
	eu.wantNeverConnected()
	ap.wantNeverConnected()
}

func TestCancelInEveryMode(t *testing.T) {
	for _, mode := range []string{"transaction", "session", "bridge"} {
		t.Run(mode, func(t *testing.T) {
			w := newWorld(t)
			_, edge := w.two(fmt.Sprintf("pool_mode = %q", mode))
			c := edge.client()
			rig.Must(t, c.Send(`Q "SELECT pg_sleep(600)"`))
			w.awaitRunning("SELECT pg_sleep(600)")
			rig.Must(t, c.Cancel())
			reply, err := c.Read('Z', 1)
			rig.Must(t, err)
			rig.WantCode(t, reply.Err(), "57014")
			if got := c.Value(t, read); got != "a" {
				t.Errorf("read %q after the cancel", got)
			}
			edge.wantNeverConnected()
		})
	}
}

func TestBridgesAndReplicationAreTunnelled(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two("")
	if rows := edge.client("replication=database", "user=postgres").Exec(t, "IDENTIFY_SYSTEM").Rows(); rows[0][3] != w.id {
		t.Errorf("IDENTIFY_SYSTEM gave %v", rows)
	}
	home.reload(`pool_mode = "bridge"`)
	edge.reload(`pool_mode = "bridge"`)
	c := edge.client()
	if pid := c.Value(t, "SELECT pg_backend_pid()"); pid != strconv.Itoa(int(c.PID)) {
		t.Errorf("the backend is %s, and the cancel key names %d", pid, c.PID)
	}
	rig.WantCode(t, edge.visitFrom("127.0.0.1", "wrong"), "28P01")
	edge.wantNeverConnected()

	home.Kill(t)
	edge.AwaitPeer(t, home.Name, "down")
	rig.Must(t, edge.visit())
}

func TestReplicasServeAnEdgeFromHome(t *testing.T) {
	w := privateWorld(t)
	standby := w.pg.Replica(t)
	settings := func(via *rig.Proxy) string {
		url := strings.Replace(standby.URL("", w.id), standby.Addr(), via.Addr, 1)
		return "service_user = \"postgres\"\n" + conversation.ReplicaSettings(url)
	}
	fromEdge := rig.NewProxy(t, standby.Addr())
	home := w.add("home", homeRegion, settings(rig.NewProxy(t, standby.Addr())))
	edge := w.add("eu", "eu", settings(fromEdge))
	c := edge.client()
	awaitReplica := func() {
		rig.Eventually(t, "a read on the replica", func() bool {
			return c.Value(t, "/* @pgbeam:replica */ SELECT pg_is_in_recovery()") == "t"
		})
	}
	awaitReplica()
	if fromEdge.Accepted() != 0 {
		t.Error("the edge connected to the replica")
	}
	edge.wantNeverConnected()

	w.cut(home, edge)
	awaitReplica()
	w.heal(home, edge)
	rig.Eventually(t, "the edge to leave the replica", func() bool { return fromEdge.Open() == 0 })
}

func TestAReloadMovesTheHomeRegion(t *testing.T) {
	us, eu := newWorld(t).two(caching)
	r := eu.reader()
	r.awaitHit("a")
	for _, n := range []*node{eu, us} {
		n.Configure(t, strings.Replace(n.config(caching), `home_region = "us"`, `home_region = "eu"`, 1))
		n.Admin(t, "POST", "/v1/reload", nil)
	}
	us.client().Exec(t, write("b"))
	eu.reader().awaitHit("b")
	r.Close()
	rig.Eventually(t, "the old home to close its servers", func() bool { return us.upstream.Open() == 0 })
}
