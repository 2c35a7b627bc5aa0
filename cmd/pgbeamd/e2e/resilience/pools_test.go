package resilience

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestMaxServersIsSharedBetweenUsers(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "max_servers = 2")
	first, second, other := s.Client(t), s.Client(t), s.Client(t, "user=other", "password=pw2")
	first.Exec(t, "BEGIN")
	evicted := first.Value(t, "SELECT pg_backend_pid()")
	second.Exec(t, "BEGIN")
	send(t, other, "SELECT current_user")
	awaitWaiting(t, s.Daemon, s.Database, 1)

	first.Exec(t, "COMMIT")
	reply, err := answer(other)
	if rig.Must(t, err); reply.Rows()[0][0] != "other" {
		t.Fatalf("the query ran as %v", reply.Rows())
	}
	if s.PG.Value(t, s.Database, "SELECT count(*) FROM pg_stat_activity WHERE pid = "+evicted) != "0" {
		t.Fatal("the server that made room is still connected")
	}
}

func TestMinPoolSizeIsKeptUp(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "min_pool_size = 3")
	s.Client(t).Exec(t, "SELECT 1")
	const pooled = " FROM pg_stat_activity WHERE datname = current_database() AND usename = 'app' AND application_name NOT LIKE 'pgbeamd%'"
	for range 2 {
		rig.Eventually(t, "three servers", func() bool { return s.PG.Value(t, s.Database, "SELECT count(*)"+pooled) == "3" })
		s.PG.SQL(t, s.Database, "SELECT pg_terminate_backend(pid, 60000)"+pooled)
	}
}

func TestAPoolLargerThanPostgreSQLAllowsFailsNoQuery(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 20")
	s.PG.SQL(t, "postgres", "ALTER DATABASE "+s.Database+" CONNECTION LIMIT 5")
	script := filepath.Join(t.TempDir(), "sleep.sql")
	rig.Must(t, os.WriteFile(script, []byte("SELECT pg_sleep(0.005);\n"), 0o600))
	if report := rig.Pgbench(t, s.AppURL(), "-n", "-c", "20", "-t", "20", "-f", script); !strings.Contains(report, "processed: 400/400") {
		t.Fatal(report)
	}
}
