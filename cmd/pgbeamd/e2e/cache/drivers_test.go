package cache

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestPgxHitsInEveryMode(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		conn, err := pgx.Connect(t.Context(), s.URL("app", "shop")+"&default_query_exec_mode="+mode)
		rig.Must(t, err)
		read := func() (v string) {
			rig.Must(t, conn.QueryRow(t.Context(), "SELECT v FROM t WHERE id = $1", 1).Scan(&v))
			return v
		}
		_, err = conn.Exec(t.Context(), "UPDATE t SET v = $1", mode)
		rig.Must(t, err)
		first := read()
		s.direct("UPDATE t SET v = 'unseen'")
		if second := read(); first != mode || second != mode {
			t.Errorf("%s: read %q, then %q", mode, first, second)
		}
		rig.Must(t, conn.Close(t.Context()))
	}
}

func TestCommandsShowAndPurge(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	c := s.client()
	c.warm(readT)
	if out := rig.Run(t, rig.Binary(t), "queries", "shop", "--config", s.ConfigFile); !strings.Contains(strings.ToLower(out), "select v from t") {
		t.Errorf("queries printed:\n%s", out)
	}
	rig.Run(t, rig.Binary(t), "cache", "purge", "shop", "--table", "t", "--config", s.ConfigFile)
	c.want(readT, "miss", "a")
}

func TestCacheIsNotFilledFromAReplicaThatIsBehind(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	s := &shop{t: t, pg: pg, database: pg.Database(t, tables)}
	replica := pg.Replica(t)
	s = s.another(enabled + fmt.Sprintf("replicas = [%q]\nmax_replica_lag = '1h'", replica.URL("", s.database)))
	const sql = "/* @pgbeam:replica */ " + readT
	c := s.client()
	c.await("/* @pgbeam:replica */ /* @pgbeam:cache noCache */ SELECT current_setting('port')", "", fmt.Sprint(replica.Port))
	c.warm(sql)
	replica.SQL(t, "postgres", "SELECT pg_wal_replay_pause()")

	s.direct("UPDATE t SET v = 'outside'; NOTIFY pgbeam_invalidate, 't'")
	c.await(sql, "hit", "outside")
	c.run("UPDATE t SET v = 'through'")
	c.want(sql, "miss", "through")
}
