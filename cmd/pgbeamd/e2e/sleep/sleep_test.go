package sleep_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// manySweeps is long enough for a drowsy sweep to stop a database several times over. Waiting
// is the only way to see that something does not happen.
const manySweeps = time.Second

func TestAnIdleClientSleepsThroughAStop(t *testing.T) {
	s := newSleeper(t)
	c := s.serve(s.commands() + drowsy).client()
	c.Exec(t, "SET work_mem = '7MB'")
	_, err := c.Do(`P s "SELECT current_setting('work_mem'), pg_postmaster_start_time(), $1::int" | S`)
	rig.Must(t, err)
	run := func() []string {
		reply, err := c.Do("B - s 5 | E - | S")
		rig.Must(t, err)
		return reply.Rows()[0]
	}
	before := run()
	s.awaitCompute("sleeping")
	if after := run(); after[0] != "7MB" || after[1] == before[1] || after[2] != "5" {
		t.Errorf("%v before the sleep and %v after it", before, after)
	}
	if breaker := s.status().Breaker.State; breaker != "closed" {
		t.Errorf("the breaker is %s", breaker)
	}
}

func TestWhatKeepsADatabaseAwake(t *testing.T) {
	s := newSleeper(t)
	c := s.serve(s.commands() + drowsy).client()
	for _, use := range [][2]string{
		{"BEGIN; SELECT 1", "COMMIT"},
		{"CREATE TEMP TABLE t()", "DROP TABLE t"},
		{"LISTEN news", "UNLISTEN *"},
	} {
		c.Exec(t, use[0])
		stops := s.calls("stop")
		time.Sleep(manySweeps)
		s.wantConflict("sleep")
		s.wantCalls("stop", stops)
		c.Exec(t, use[1])
		s.awaitCompute("sleeping")
	}
}

func TestGraceKeepsItAwake(t *testing.T) {
	s := newSleeper(t).halted()
	s.serve(s.commands() + "wake.sleep_after = \"1ms\"\nwake.sweep_interval = \"50ms\"\nwake.grace = \"1h\"")
	rig.Must(t, s.visit())
	time.Sleep(manySweeps)
	s.wantCalls("stop", 0)
}

func TestOperatorsOrders(t *testing.T) {
	s := newSleeper(t).halted()
	s.serve(s.commands() + drowsy).order("pin")
	s.order("wake")
	time.Sleep(manySweeps)
	if p := s.status(); !s.pg.Running() || p.Compute != "running" || !p.ComputePinned || p.State != "parked" {
		t.Fatalf("pinned and woken: %+v", p)
	}
	s.wantConflict("sleep")
	s.order("unpin")
	s.awaitCompute("sleeping")
	s.order("sleep")
	s.wantCalls("start", 1)
	s.wantCalls("stop", 1)
}

func TestTheQueryThatWakesItFillsTheCache(t *testing.T) {
	s := newSleeper(t, "CREATE TABLE t0(); CREATE TABLE t1(); CREATE TABLE t2()")
	c := s.serve(s.commands() + drowsy + "\ncache.enabled = true").client("pgbeam.debug=on")
	var notice string
	for table := range 3 { // a catalog that is slow to answer also makes a bypass
		s.awaitCompute("sleeping")
		if notice = c.Exec(t, fmt.Sprint("TABLE t", table)).Notices()[0]; strings.HasPrefix(notice, "pgbeam:cache miss") {
			return
		}
	}
	t.Error(notice)
}

func TestBackgroundWorkNeitherWakesNorKeepsAwake(t *testing.T) {
	s := newSleeper(t, "CREATE TABLE t AS SELECT 1 AS v")
	c := s.serve(s.commands() + drowsy + `
min_pool_size = 2
health.interval = "50ms"
cache.enabled = true
cache.max_age = "100ms"
cache.swr = "1h"`).client()
	read := func() {
		if got := c.Value(t, "SELECT v FROM t"); got != "1" {
			t.Fatalf("read %q", got)
		}
	}
	rig.Eventually(t, "sleep under stale hits and their refreshes", func() bool {
		read()
		return s.status().Compute == "sleeping"
	})
	starts := s.calls("start")
	for end := time.Now().Add(manySweeps); time.Now().Before(end); time.Sleep(20 * time.Millisecond) {
		read()
	}
	if got := s.client().Value(t, "SELECT v FROM t"); got != "1" {
		t.Errorf("a new client read %q", got)
	}
	s.wantCalls("start", starts)
	if p := s.status(); p.Compute != "sleeping" || p.Breaker.State != "closed" || p.Degraded {
		t.Errorf("after hits on a sleeping database: %+v", p)
	}
}

func TestAFailedStopIsTriedAgain(t *testing.T) {
	s := newSleeper(t)
	s.hook("stop", "exit 1")
	s.serve(s.commands() + drowsy)
	rig.Eventually(t, "a second attempt", func() bool { return s.calls("stop") >= 2 })
	rig.Must(t, s.visit())
	s.hook("stop", "")
	s.awaitCompute("sleeping")
}

func TestARestartedDaemonFindsOutAndStillStopsIt(t *testing.T) {
	s := newSleeper(t).halted()
	rig.Must(t, s.serve(s.commands()).visit())
	s.Kill(t)
	s.Configure(t, s.config(s.commands()+drowsy))
	s.Start(t)
	rig.Eventually(t, "the stop", func() bool { return !s.pg.Running() })
	s.awaitCompute("sleeping")

	s.Stop(t)
	s.Start(t)
	s.awaitCompute("sleeping")
	s.wantCalls("start", 1)
	s.wantCalls("stop", 1)
}

func TestFreezeAndThaw(t *testing.T) {
	s := newSleeper(t)
	signal := func(name string) string {
		return fmt.Sprintf(`kill -%s "$(head -n 1 '%s/postmaster.pid')"; exit`, name, s.pg.Data)
	}
	t.Cleanup(func() { rig.Must(t, exec.Command("sh", "-c", signal("CONT")).Run()) })
	s.hook("stop", signal("STOP"))
	s.hook("start", signal("CONT"))
	c := s.serve(s.commands()).client()
	began := c.Value(t, "SELECT pg_postmaster_start_time()")
	for round := 1; round <= 2; round++ {
		s.order("sleep")
		if got := c.Value(t, "SELECT pg_postmaster_start_time()"); got != began {
			t.Fatalf("it was restarted at %s, not thawed", got)
		}
		s.wantCalls("start", round)
	}
}
