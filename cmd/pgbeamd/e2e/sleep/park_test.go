package sleep_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func (s *sleeper) awaitState(state string) {
	s.t.Helper()
	rig.Eventually(s.t, "the project to be "+state, func() bool { return s.status().State == state })
}

func TestParkingClosesEverythingAndTheNextClientResumes(t *testing.T) {
	s := newSleeper(t, "CREATE TABLE t AS SELECT 1 AS v")
	s.serve("park_after = \"100ms\"\nmin_pool_size = 2\ncache.enabled = true\ncredential_ttl = \"1h\"")
	if state := s.status().State; state != api.Parked {
		t.Fatalf("it starts %s", state)
	}
	c := s.client()
	c.Exec(t, "LISTEN news")
	c.Exec(t, "SELECT v FROM t")
	s.wantConflict("park")
	c.Close()
	s.awaitState(api.Parked)
	rig.Eventually(t, "every connection to close", func() bool {
		return s.pg.Value(t, "postgres", "SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'") == "0"
	})
	if stats := s.status().Stats; stats.Logins != 1 || stats.Queries != 2 {
		t.Errorf("parking lost the counters: %+v", stats)
	}

	s.pg.SQL(t, s.id, "UPDATE t SET v = 2; ALTER ROLE app PASSWORD 'new'")
	rig.WantCode(t, s.visit(), "28P01")
	if got := s.client("password=new").Value(t, "SELECT v FROM t"); got != "2" {
		t.Errorf("read %s from an entry that parking should have evicted", got)
	}
}

func TestAParkedProjectsDatabaseStillGoesToSleep(t *testing.T) {
	s := newSleeper(t).halted()
	s.serve(s.commands() + drowsy + `park_after = "1ms"`).order("pin")
	rig.Must(t, s.visit())
	s.awaitState(api.Parked)
	s.order("unpin")
	s.awaitCompute("sleeping")
	rig.Must(t, s.visit())
}

func TestAPauseOutlastsParking(t *testing.T) {
	s := newSleeper(t).serve("")
	s.order("pause")
	outcome := s.crowd(1)
	s.awaitClients(1)
	if got := s.pg.Value(t, "postgres", "SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'"); got != "0" {
		t.Errorf("a paused project has %s connections", got)
	}
	s.order("resume")
	rig.Must(t, <-outcome)
}

func TestTenThousandParkedProjectsAreServed(t *testing.T) {
	const projects = 10000
	s := newSleeper(t)
	var config strings.Builder
	for i := range projects {
		config.WriteString(rig.Project(fmt.Sprint("p", i), s.pg.URL("", s.id), ""))
	}
	d := rig.Start(t, config.String())
	rig.Connect(t, d.Addr, "p9999").Exec(t, "SELECT 1")
	for id, want := range map[string]string{"p0": api.Parked, "p9999": api.Active} {
		var p api.Project
		if d.Admin(t, "GET", "/v1/projects/"+id, &p); p.State != want {
			t.Errorf("%s is %s, want %s", id, p.State, want)
		}
	}
	t.Logf("resident: %d MiB", d.Resident(t)>>20)
}
