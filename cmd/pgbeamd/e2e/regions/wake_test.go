package regions_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const (
	drowsy  = "wake.sleep_after = \"300ms\"\nwake.sweep_interval = \"50ms\"\nwake.grace = \"0s\"\n"
	patient = "wake.sleep_after = \"0s\"\n"
)

// driver is a command driver that counts the calls of all nodes.
type driver struct {
	*world
	dir      string
	settings string
}

func newDriver(t *testing.T) *driver {
	d := &driver{world: privateWorld(t), dir: t.TempDir()}
	counted := func(name string, command []string) []byte {
		list, _ := json.Marshal(slices.Concat([]string{"sh", "-c", `echo >> "$0"; exec "$@"`, filepath.Join(d.dir, name)}, command))
		return list
	}
	d.settings = fmt.Sprintf("wake.driver = \"command\"\nwake.timeout = \"50s\"\nwake.start = %s\nwake.stop = %s\n",
		counted("start", d.pg.StartCommand()), counted("stop", d.pg.StopCommand()))
	return d
}

func (d *driver) wantCalls(name string, want int) {
	d.t.Helper()
	if lines, _ := os.ReadFile(filepath.Join(d.dir, name)); len(lines) != want { // no file is no call
		d.t.Errorf("%s ran %d times, want %d", name, len(lines), want)
	}
}

func (n *node) awaitCompute(state string) {
	n.world.t.Helper()
	rig.Eventually(n.world.t, n.Name+" to find the database "+state, func() bool { return n.status().Compute == state })
}

func TestClientsOfAllNodesCauseOneWake(t *testing.T) {
	d := newDriver(t)
	rig.Must(t, d.pg.Stop(t.Context()))
	settings := d.settings + patient
	nodes := []*node{d.add("home-1", homeRegion, settings), d.add("home-2", homeRegion, settings), d.add("eu", "eu", settings)}
	for round := 1; round <= 2; round++ {
		var clients sync.WaitGroup
		for i := range 30 {
			clients.Go(func() {
				if err := nodes[i%len(nodes)].visit(); err != nil {
					t.Error(err)
				}
			})
		}
		clients.Wait()
		d.wantCalls("start", round)
		for _, n := range nodes {
			rig.Eventually(t, "the clients to leave", func() bool { return n.status().Clients == 0 })
		}
		nodes[round].order("sleep")
		d.wantCalls("stop", round)
		for _, n := range nodes {
			n.awaitCompute("sleeping")
		}
	}
	nodes[2].wantNeverConnected()
}

func TestNoStopWhileAnotherNodeIsBusy(t *testing.T) {
	d := newDriver(t)
	warden, sibling := d.add("home-1", homeRegion, d.settings+patient), d.add("home-2", homeRegion, d.settings+patient)
	edge := d.add("eu", "eu", "")
	for i, n := range []*node{sibling, edge} {
		warden.reload(d.settings + patient)
		c := n.client()
		c.Exec(t, "BEGIN")
		warden.reload(d.settings + drowsy)
		sibling.reload(d.settings + drowsy)
		time.Sleep(time.Second) // many sweeps
		if status, body := warden.Request(t, "POST", "/v1/projects/"+d.id+"/sleep", ""); status != http.StatusConflict {
			t.Errorf("sleep gave %d %s", status, body)
		}
		d.wantCalls("stop", i)
		c.Exec(t, "COMMIT")
		warden.awaitCompute("sleeping")
		d.wantCalls("stop", i+1)
	}
}

func TestAnIdleClientOfAnEdgeSleepsThroughAStop(t *testing.T) {
	d := newDriver(t)
	home, edge := d.two(d.settings + drowsy + caching)
	r := edge.reader()
	r.Exec(t, "SET work_mem = '7MB'")
	r.awaitHit("a")
	home.awaitCompute("sleeping")
	r.want("a", "hit")
	if d.pg.Running() {
		t.Error("a hit woke the database")
	}
	if got := r.Value(t, "SHOW work_mem"); got != "7MB" {
		t.Errorf("work_mem is %s", got)
	}
	home.order("pin")
	home.order("wake")
	d.direct(write("b"))
	rig.Eventually(t, "home to listen again", func() bool {
		d.direct("NOTIFY pgbeam_invalidate")
		value, _ := r.read()
		return value == "b"
	})
	edge.wantNeverConnected()
}

func TestAnEdgeWithoutHomeWakesButNeverStops(t *testing.T) {
	d := newDriver(t)
	home, edge := d.two(d.settings + drowsy)
	home.awaitCompute("sleeping")
	home.Kill(t)
	edge.AwaitPeer(t, home.Name, "down")
	rig.Must(t, edge.visit())
	time.Sleep(time.Second) // many sweeps
	d.wantCalls("start", 1)
	d.wantCalls("stop", 1)
}
