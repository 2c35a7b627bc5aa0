package admission_test

import (
	"fmt"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestABridgedClientDealsWithPostgreSQL(t *testing.T) {
	s := rig.Serve(t, `pool_mode = "bridge"`)
	_, err := rig.Dial(s.Addr, s.Database, "password=wrong")
	rig.WantCode(t, err, "28P01")

	c := rig.Connect(t, s.Addr, "proj_"+s.Database)
	if got, want := c.Value(t, "SELECT current_database() || pg_backend_pid()"), fmt.Sprint(s.Database, c.PID); got != want {
		t.Errorf("it is on %s, want %s", got, want)
	}
	var clients []api.Client
	if s.Admin(t, "GET", "/v1/projects/"+s.Database+"/clients", &clients); len(clients) != 1 || clients[0].User != "app" {
		t.Errorf("the clients are %+v", clients)
	}

	rig.Must(t, c.Send(`Q "SELECT pg_sleep(600)"`))
	rig.Eventually(t, "the query to run", func() bool {
		return s.PG.Value(t, s.Database, fmt.Sprint("SELECT wait_event FROM pg_stat_activity WHERE pid = ", c.PID)) == "PgSleep"
	})
	rig.Must(t, c.Cancel())
	reply, err := c.Read('Z', 1)
	rig.Must(t, err)
	rig.WantCode(t, reply.Err(), "57014")

	c.Close()
	rig.Eventually(t, "the bridge to be released", func() bool {
		p := status(t, s)
		return p.Clients == 0 && (len(p.Pools) == 0 || p.Pools[0].Active == 0)
	})
}

func TestReplicationConnectionsAreBridged(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		r := newRole(t, rig.Serve(t, auth))
		r.alter("REPLICATION")
		if got := r.client("first", "replication=database").Exec(t, "IDENTIFY_SYSTEM").Rows()[0][3]; got != r.Database {
			t.Errorf("it replicates %q", got)
		}
		if got := r.client("first", "replication=true").Exec(t, "IDENTIFY_SYSTEM").Rows()[0][3]; got != "" {
			t.Errorf("physical replication is bound to database %q", got)
		}
	})
}

func TestReplicationIsNoWayAroundSCRAM(t *testing.T) {
	s := rig.Serve(t, scram)
	_, err := rig.Dial(s.Addr, s.Database, "user=postgres", "replication=database") // whom the upstream trusts
	rig.WantCode(t, err, "28000")
}
