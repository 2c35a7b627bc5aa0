// Package pooling tests pool modes, queueing and streaming through the daemon.
package pooling

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const balancesAgree = `
SELECT total = (SELECT sum(abalance) FROM pgbench_accounts) AND total = (SELECT sum(tbalance) FROM pgbench_tellers)
   AND total = (SELECT sum(bbalance) FROM pgbench_branches)
FROM (SELECT sum(delta) AS total FROM pgbench_history) AS history`

// One thread drives all the clients, and it blocks while it prepares a statement.
// A pool that made that wait for a server would deadlock.
func TestPgbenchWithMoreClientsThanServers(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 10")
	url := strings.Replace(s.AppURL(), "sslmode=disable", "sslmode=require", 1)
	rig.Pgbench(t, url, "--initialize", "--quiet")
	rig.Psql(t, url, "ALTER TABLE pgbench_history ADD server int DEFAULT pg_backend_pid()")

	for _, mode := range []string{"simple", "extended", "prepared"} {
		report := rig.Pgbench(t, url, "--protocol="+mode, "--client=100", "--jobs=1", "--transactions=5", "--no-vacuum")
		if !strings.Contains(report, "actually processed: 500/500") {
			t.Fatalf("%s:\n%s", mode, report)
		}
		if s.PG.Value(t, s.Database, balancesAgree) != "t" {
			t.Fatalf("%s: the balances disagree", mode)
		}
	}
	got := s.PG.SQL(t, s.Database, "SELECT count(*), count(DISTINCT server) FROM pgbench_history HAVING count(DISTINCT server) BETWEEN 2 AND 10")
	if len(got) != 1 || got[0][0] != "1500" {
		t.Errorf("want 1500 transactions on 2 to 10 servers, got %q", got)
	}
}
