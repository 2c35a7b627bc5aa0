package resilience

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const (
	routingSchema = `CREATE TABLE t (v int); INSERT INTO t VALUES (1);
		CREATE TABLE still AS SELECT 1 AS v; CREATE VIEW over_t AS SELECT * FROM t;
		CREATE UNLOGGED TABLE unlogged AS SELECT 1 AS v; CREATE SEQUENCE q`
	annotated = "/* @pgbeam:replica */ "
)

// whoAnswers runs a query that must give a row, and returns "primary" or the
// number of the replica that logged it. A query that could tell by itself would
// not be routed.
func (f *fleet) whoAnswers(t *testing.T, c *rig.Client, sql string) string {
	t.Helper()
	mark := " -- " + rand.Text()
	c.Value(t, sql+mark)
	for i, s := range f.replicas {
		if strings.Contains(s.Log(), mark) {
			return fmt.Sprint(i)
		}
	}
	return "primary"
}

// awaitTurns waits until a query goes to the two replicas in turn.
func (f *fleet) awaitTurns(t *testing.T, c *rig.Client, sql string) {
	t.Helper()
	rig.Eventually(t, "the replicas to take turns at "+sql, func() bool {
		var order string
		for range 4 {
			order += f.whoAnswers(t, c, sql)
		}
		return order == "0101" || order == "1010"
	})
}

func (f *fleet) wantPrimary(t *testing.T, c *rig.Client, queries ...string) {
	t.Helper()
	for _, sql := range queries {
		for range 3 {
			if who := f.whoAnswers(t, c, sql); who != "primary" {
				t.Errorf("replica %s ran %s", who, sql)
			}
		}
	}
}

func (s *server) pauseReplay(t *testing.T) {
	s.SQL(t, "postgres", "SELECT pg_wal_replay_pause()")
	rig.Eventually(t, "replay to pause", func() bool {
		return s.Value(t, "postgres", "SELECT pg_get_wal_replay_pause_state()") == "paused"
	})
}

func TestRouting(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, routingSchema)
	for _, mode := range []string{"transaction", "session"} {
		t.Run(mode+" mode by annotation", func(t *testing.T) {
			c := f.serve(t, "pool_mode = '"+mode+"'").client(t)
			f.awaitTurns(t, c, annotated+"SELECT 1 FROM t")
			f.wantPrimary(t, c, "SELECT 1 FROM t", annotated+"SELECT 1 FROM t FOR UPDATE",
				annotated+"UPDATE t SET v = 1 RETURNING v")
		})
		t.Run(mode+" mode automatically", func(t *testing.T) {
			c := f.serve(t, "auto_read_routing = true\npool_mode = '"+mode+"'").client(t)
			f.awaitTurns(t, c, "SELECT 1 FROM t")
			c.Exec(t, "SET TimeZone = 'Asia/Tokyo'")
			f.awaitTurns(t, c, "SELECT 1 WHERE timestamptz '2020-01-01 09:00' = '2020-01-01 00:00Z'")
			f.wantPrimary(t, c, "SELECT 1 FROM unlogged", "SELECT 1 FROM t FOR SHARE", "SELECT pg_advisory_xact_lock(1)",
				"SELECT 1 FROM q", "SELECT pg_is_in_recovery()", "SELECT 1 FROM still; UPDATE t SET v = 1")

			rig.Eventually(t, "a replica to run a batch that closes its statement", func() bool {
				reply, err := c.Do(`P s "` + annotated + `SELECT pg_is_in_recovery()" | B - s | E - | Cs s | S`)
				rig.Must(t, err)
				return reply.Rows()[0][0] == "t"
			})

			c.Exec(t, "BEGIN")
			f.wantPrimary(t, c, "SELECT 1 FROM still", annotated+"SELECT 1 FROM still")
			c.Exec(t, "COMMIT; SET default_transaction_isolation = serializable")
			f.wantPrimary(t, c, "SELECT 1 FROM still")
			c.Exec(t, "RESET default_transaction_isolation; CREATE TEMP TABLE pinned ()")
			f.wantPrimary(t, c, annotated+"SELECT 1 FROM still")
		})
	}
	t.Run("a refused read leaves a session its server", func(t *testing.T) {
		c := f.serve(t, "pool_mode = 'session'\nqueries_per_second = 20\nburst = 1").client(t)
		admitted := func(sql string) (value string) {
			rig.Eventually(t, sql, func() bool {
				if reply, err := c.Query(sql); err == nil {
					value = reply.Rows()[0][0]
				}
				return value != ""
			})
			return value
		}
		const routed = annotated + "SELECT pg_is_in_recovery()"
		own := admitted("SELECT pg_backend_pid()")
		rig.Eventually(t, "a replica to be in use", func() bool { return admitted(routed) == "t" })
		rig.Eventually(t, "a refusal", func() bool {
			reply, _ := c.Do(strings.Repeat("Q "+rig.Quote(routed)+" | ", 20) + "S")
			return rig.Code(reply.Err()) == "53400"
		})
		if now := admitted("SELECT pg_backend_pid()"); now != own {
			t.Errorf("the client moved from backend %s to %s", own, now)
		}
	})
}

func TestClientsReadTheirWritesWhileReplicasLag(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, routingSchema).serve(t, "auto_read_routing = true\nmax_replica_lag = '1h'")
	c := f.client(t)
	f.awaitTurns(t, c, "SELECT 1 FROM over_t")
	f.replicas[0].pauseReplay(t)
	f.replicas[1].pauseReplay(t)

	c.Exec(t, "INSERT INTO t VALUES (2)")
	f.wantPrimary(t, f.client(t), "SELECT 1 FROM t", "SELECT 1 FROM over_t")
	f.awaitTurns(t, c, "SELECT 1 FROM still")
	f.awaitTurns(t, c, annotated+"SELECT 1 FROM t")

	f.replicas[1].SQL(t, "postgres", "SELECT pg_wal_replay_resume()")
	rig.Eventually(t, "the replica that caught up to serve", func() bool { return f.whoAnswers(t, c, "SELECT 1 FROM t WHERE v = 2") == "1" })
	for range 4 {
		f.whoAnswers(t, c, "SELECT 1 FROM t WHERE v = 2") // fails if there is no row
	}
}

func TestTheCacheIsNotFilledFromAReplicaThatIsBehind(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 1, routingSchema).serve(t, "cache.enabled = true\nmax_replica_lag = '1h'")
	c := f.client(t)
	f.awaitReplica(t, 0, "healthy")
	f.replicas[0].pauseReplay(t)
	c.Exec(t, "UPDATE t SET v = 2")
	c.Exec(t, annotated+"SELECT v FROM t") // may be old, but must not be kept
	if v := c.Value(t, "SELECT v FROM t"); v != "2" {
		t.Fatalf("the cache holds %s", v)
	}
}

func TestReadsGoToThePrimaryWhenNoReplicaIsUsable(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 2, routingSchema).serve(t, quickChecks+"max_replica_lag = '300ms'")
	c := f.client(t)
	f.awaitTurns(t, c, annotated+"SELECT 1")

	f.replicas[0].pauseReplay(t)
	c.Exec(t, "UPDATE t SET v = 2")
	f.awaitReplica(t, 0, "lagging")
	f.replicas[1].network.Refuse()
	f.AwaitLog(t, "no replica is usable")
	f.wantPrimary(t, c, annotated+"SELECT 1")

	f.replicas[1].network.Heal(t)
	rig.Eventually(t, "the replica to return", func() bool { return f.whoAnswers(t, c, annotated+"SELECT 1") == "1" })
	if _, events := f.Request(t, "GET", "/v1/projects/"+f.database+"/events", ""); !strings.Contains(string(events), "is banned") {
		t.Errorf("events: %s", events)
	}
}
