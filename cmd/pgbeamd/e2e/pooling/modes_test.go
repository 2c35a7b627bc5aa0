package pooling

import (
	"fmt"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const backend = "SELECT pg_backend_pid()"

func TestStateFollowsAClientToAnotherServer(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 2")
	a := s.Client(t, "application_name=a")
	a.Exec(t, "SET work_mem = '9MB'")
	_, err := a.Do(`P s "SELECT pg_backend_pid(), current_setting('work_mem'), current_setting('application_name')" | S`)
	rig.Must(t, err)
	first := a.Value(t, backend)

	// Of two open transactions one has a's server. The other ends.
	x, y := s.Client(t), s.Client(t)
	holder, spare := x.Value(t, "BEGIN; "+backend), y.Value(t, "BEGIN; "+backend)
	if spare == first {
		x, y, holder, spare = y, x, spare, holder
	}
	y.Exec(t, "COMMIT")
	if got := x.Value(t, "SHOW work_mem"); holder != first || got == "9MB" {
		t.Fatalf("server %s, wanted %s, has work_mem %s", holder, first, got)
	}

	reply, err := a.Do("B - s | E - | S")
	rig.Must(t, err)
	if got, want := fmt.Sprint(reply.Rows()), fmt.Sprintf("[[%s 9MB a]]", spare); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCleanServerChangesHandsForNothing(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	database, wire := pg.Database(t), rig.NewProxy(t, pg.Addr())
	d := rig.Start(t, rig.Project(database, localpg.URL(wire.Addr, "", database), "pool_size = 1\nhealth.interval = '0s'"))
	clients := []*rig.Client{rig.Connect(t, d.Addr, database), rig.Connect(t, d.Addr, database)}
	for _, c := range clients {
		c.Exec(t, "SET work_mem = '9MB'")
	}
	const query = "SELECT 1"
	// The daemon's own look-ups share the wire, so one quiet round is the proof.
	rig.Eventually(t, "a round in which only the clients' queries were sent", func() bool {
		before := wire.Sent()
		for i := range 10 {
			clients[i%2].Exec(t, query)
		}
		return wire.Sent()-before == 10*len(rig.Frame('Q', query+"\x00"))
	})
}

func TestSessionModeKeepsItsServer(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_mode = 'session'\npool_size = 1")
	a, b := s.Client(t), s.Client(t)
	server := a.Value(t, backend)
	rig.Must(t, b.Send(`Q "`+backend+`"`))
	awaitWaiters(t, s, 1)
	if again := a.Value(t, backend); again != server {
		t.Fatalf("the server changed from %s to %s", server, again)
	}
	a.Close()
	if got := finish(t, b).Rows()[0][0]; got != server {
		t.Errorf("the next client got server %s, not %s", got, server)
	}
}

func TestStatementModeRefusesTransactions(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_mode = 'statement'\npool_size = 1", "CREATE TABLE t(n int)")
	a, b := s.Client(t), s.Client(t)
	if first, second := a.Value(t, backend), b.Value(t, backend); first != second {
		t.Errorf("the clients used servers %s and %s", first, second)
	}
	if _, err := a.Query("BEGIN; INSERT INTO t VALUES (1)"); rig.Code(err) == "" {
		t.Errorf("an open transaction gave %v", err)
	}
	if got := b.Value(t, "SELECT count(*) FROM t"); got != "0" {
		t.Errorf("the refused transaction left %s rows", got)
	}
}

func TestBridgeModeGivesEachClientItsOwnBackend(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_mode = 'bridge'\npool_size = 1")
	a, b := s.Client(t), s.Client(t)
	for _, c := range []*rig.Client{a, b} {
		if got := c.Value(t, "BEGIN; "+backend); got != fmt.Sprint(c.PID) {
			t.Errorf("backend %s has cancel key %d", got, c.PID)
		}
	}
	_, err := rig.Dial(s.Addr, s.Database, "password=wrong")
	rig.WantCode(t, err, "28P01")

	rig.Must(t, a.Send(`Q "SELECT pg_sleep(600)"`))
	awaitBackends(t, s, "wait_event = 'PgSleep'", 1)
	rig.Must(t, a.Cancel())
	reply, err := a.Read('Z', 1)
	rig.Must(t, err)
	rig.WantCode(t, reply.Err(), "57014")
}
