package operate

import (
	"net/http"
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func wantFarewell(t *testing.T, c *rig.Client) {
	t.Helper()
	reply, _ := c.Read('E', 1)
	rig.WantCode(t, reply.Err(), "57P01")
}

// startSleep begins a query that only a cancel ends, and returns the function that sends one.
func startSleep(t *testing.T, s *rig.Stack) (cancel func()) {
	t.Helper()
	c := s.Client(t)
	rig.Must(t, c.Send(`Q "SELECT pg_sleep(600)"`))
	rig.Eventually(t, "the query to run", func() bool {
		return len(s.PG.SQL(t, "postgres", "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = '"+s.Database+"'")) > 0
	})
	return func() {
		t.Helper()
		rig.Must(t, c.Cancel())
		reply, _ := c.Read('Z', 1)
		rig.WantCode(t, reply.Err(), "57014")
		c.Close()
	}
}

func TestSIGTERMLetsTransactionsEnd(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "", "CREATE TABLE t (n int)")
	idle, busy, cancel := s.Client(t), s.Client(t), startSleep(t, s)
	busy.Exec(t, "BEGIN; INSERT INTO t VALUES (1)")
	s.Signal(t, syscall.SIGTERM)
	wantFarewell(t, idle)

	_, err := rig.Dial(s.Addr, s.Database)
	rig.WantCode(t, err, "57P03")
	if status, _ := s.Request(t, "GET", "/readyz", ""); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz gave %d", status)
	}
	cancel()
	busy.Exec(t, "INSERT INTO t VALUES (2)")
	busy.Exec(t, "COMMIT")
	wantFarewell(t, busy)
	if status, rows := s.Wait(t), s.PG.Value(t, s.Database, "SELECT count(*) FROM t"); status != 0 || rows != "2" {
		t.Errorf("exit status %d, with %s rows", status, rows)
	}
}

func TestADrainEndsAtItsTimeoutOrASecondSignal(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	project := rig.Project("shop", pg.URL("", pg.Database(t)), "")
	for timeout, again := range map[string]bool{"100ms": false, "1h": true} {
		d := rig.Start(t, "drain_timeout = \""+timeout+"\"\n"+project)
		c := rig.Connect(t, d.Addr, "shop")
		c.Exec(t, "BEGIN")
		d.Signal(t, syscall.SIGTERM)
		if again {
			d.AwaitLog(t, "draining")
			d.Signal(t, syscall.SIGINT)
		}
		wantFarewell(t, c)
		if status := d.Wait(t); status != 0 {
			t.Errorf("exit status %d", status)
		}
	}
}
