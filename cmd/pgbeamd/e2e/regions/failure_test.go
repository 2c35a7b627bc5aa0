package regions_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const loadClients = 8

// load has clients insert numbered rows, in turn alone and in a transaction block, and
// log in again after an error.
type load struct {
	issued, committed atomic.Int64
	stopping          atomic.Bool
	clients           sync.WaitGroup

	mutex    sync.Mutex
	failures map[int64]error
}

func startLoad(n *node) *load {
	l := &load{failures: map[int64]error{}}
	n.world.t.Cleanup(l.stop)
	for range loadClients {
		c := n.client()
		l.clients.Go(func() { l.run(n, c) })
	}
	return l
}

func (l *load) run(n *node, c *rig.Client) {
	for began := time.Now(); !l.stopping.Load() && time.Since(began) < 3*rig.Patience; time.Sleep(5 * time.Millisecond) {
		id := l.issued.Add(1)
		err := insert(c, id)
		if err == nil {
			l.committed.Add(1)
			continue
		}
		l.mutex.Lock()
		l.failures[id] = err
		l.mutex.Unlock()
		c.Close()
		if c, err = rig.Dial(n.Addr, n.world.id); err != nil {
			n.world.t.Errorf("logging in again: %v", err)
			return
		}
	}
	c.Close()
}

func insert(c *rig.Client, id int64) error {
	statements := []string{fmt.Sprintf("INSERT INTO ledger VALUES (%d)", id)}
	if id%2 == 0 {
		statements = []string{"BEGIN", statements[0], "COMMIT"}
	}
	for _, sql := range statements {
		if reply, err := c.Query(sql); reply.Err() != nil {
			return reply.Err()
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.clients.Wait()
}

func (l *load) awaitProgress(t *testing.T) {
	t.Helper()
	goal := l.committed.Load() + 3*loadClients
	rig.Eventually(t, "more commits", func() bool { return l.committed.Load() >= goal })
}

// audit expects each row once. Only one whose client got an error may be missing.
func (l *load) audit(w *world, maxFailures int) {
	l.stop()
	rows := map[int64]int{}
	for _, row := range w.direct("SELECT id FROM ledger") {
		id, _ := strconv.ParseInt(row[0], 10, 64)
		rows[id]++
	}
	for id := int64(1); id <= l.issued.Load(); id++ {
		if err := l.failures[id]; rows[id] > 1 || rows[id] == 0 && err == nil {
			w.t.Errorf("row %d was applied %d times, and its client got %v", id, rows[id], err)
		} else if code := rig.Code(err); err != nil && code != "08006" && code != "57P01" {
			w.t.Errorf("row %d failed with %v", id, err)
		}
	}
	if len(l.failures) > maxFailures {
		w.t.Errorf("%d transactions failed: %v", len(l.failures), l.failures)
	}
}

func TestLosingHomeUnderLoad(t *testing.T) {
	type step func(w *world, home, edge *node)
	restart := func(w *world, home, _ *node) { home.Start(w.t) }
	for name, fault := range map[string]struct{ begin, end step }{
		"killed":  {func(w *world, home, _ *node) { home.Kill(w.t) }, restart},
		"drained": {func(w *world, home, _ *node) { home.Stop(w.t) }, restart},
		"hung": {
			func(w *world, home, _ *node) { home.Signal(w.t, syscall.SIGSTOP) },
			func(w *world, home, _ *node) { home.Signal(w.t, syscall.SIGCONT) },
		},
		"cut off": {
			func(w *world, home, edge *node) { w.Path(home.Node, edge.Node).BlackHole() },
			func(w *world, home, edge *node) { w.Path(home.Node, edge.Node).Heal(w.t) },
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			home, edge, _ := w.three("")
			idle := edge.client()
			idle.Exec(t, "CREATE TABLE ledger(id bigint); SET work_mem = '7MB'")
			_, err := idle.Do(`P s "SHOW work_mem" | S`)
			rig.Must(t, err)
			wantStateKept := func() {
				t.Helper()
				if reply, err := idle.Do("B - s | E - | S"); err != nil || reply.Rows()[0][0] != "7MB" {
					t.Errorf("the idle client got %v, %v", reply, err)
				}
			}
			l := startLoad(edge)
			l.awaitProgress(t)
			edge.wantNeverConnected()

			began := time.Now()
			fault.begin(w, home, edge)
			rig.Eventually(t, "a direct transaction", func() bool { return edge.status().Stats.Transactions > 0 })
			t.Logf("direct after %v", time.Since(began))
			l.awaitProgress(t)
			wantStateKept()

			fault.end(w, home, edge)
			rig.Eventually(t, "the edge to close its servers", func() bool { return edge.upstream.Open() == 0 })
			l.awaitProgress(t)
			wantStateKept()
			if name == "drained" {
				l.audit(w, 0)
			} else {
				l.audit(w, loadClients)
			}
		})
	}
}

func TestPgbenchBalancesAfterHomeIsKilled(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two("")
	rig.Pgbench(t, w.pg.URL("app", w.id), "-i", "-q")
	history := func() int { return len(w.direct("SELECT 1 FROM pgbench_history")) }
	var cut sync.WaitGroup
	cut.Go(func() {
		_, _ = rig.Try(t, rig.Tool(t, "pgbench"), "-n", "-c4", "-t30", "-Mprepared", edge.URL("app", w.id))
	})
	rig.Eventually(t, "some transactions", func() bool { return history() >= 4 })
	home.Kill(t)
	cut.Wait() // pgbench gives up each client that was in a transaction
	before := history()
	rig.Pgbench(t, edge.URL("app", w.id), "-n", "-c4", "-t10", "-Mprepared")
	sums := w.direct("SELECT sum(delta), (SELECT sum(abalance) FROM pgbench_accounts), (SELECT sum(bbalance) FROM pgbench_branches) FROM pgbench_history")[0]
	if history() != before+40 || sums[0] != sums[1] || sums[0] != sums[2] {
		t.Errorf("%d rows of history after %d, and sums %v", history(), before, sums)
	}
}

func TestACutTransactionIsNeverReplayed(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two("")
	c := edge.client()
	c.Exec(t, "BEGIN; "+write("b"))
	home.Kill(t)
	reply, _ := c.Read('E', 1)
	rig.WantCode(t, reply.Err(), "08006")
	if got := edge.client().Value(t, read+" FOR UPDATE"); got != "a" {
		t.Errorf("read %q", got)
	}
}

func TestADeadDatabaseSendsNoEdgeDirect(t *testing.T) {
	w := privateWorld(t)
	home, eu, ap := w.three(caching + `health.interval = "50ms"`)
	r := eu.reader()
	r.awaitHit("a")
	rig.Must(t, w.pg.Stop(t.Context()))
	rig.Eventually(t, "home's breaker to open", func() bool { return home.status().Breaker.State != "closed" })
	r.want("a", "hit")
	r.Fails(t, "SELECT random()", "08006")
	if err := ap.visit(); rig.Code(err) != "08006" || !strings.Contains(err.Error(), "breaker") {
		t.Errorf("a new client got %v", err)
	}
	rig.Must(t, w.pg.Start(t.Context()))
	home.order("reconnect")
	rig.Must(t, ap.visit())
	eu.wantNeverConnected()
	ap.wantNeverConnected()
}

func TestAnEdgeMovesToAnotherHomeNode(t *testing.T) {
	w := newWorld(t)
	used, spare := w.add("home-1", homeRegion, caching), w.add("home-2", homeRegion, caching)
	edge := w.add("eu", "eu", caching)
	r := edge.reader()
	r.awaitHit("a")
	if used.status().Clients == 0 {
		used, spare = spare, used
	}
	used.Kill(t)
	edge.AwaitLog(t, "relaying to "+spare.Name)
	spare.client().Exec(t, write("b"))
	r.awaitHit("b")
	edge.wantNeverConnected()
}
