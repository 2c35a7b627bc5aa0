package admin

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func console(t *testing.T, d *rig.Daemon) *rig.Client {
	return rig.Connect(t, d.Addr, "pgbeam", "user=admin", "password="+d.Token)
}

func consoleURL(d *rig.Daemon) string {
	return "postgres://admin:" + d.Token + "@" + d.Addr + "/pgbeam?sslmode=require"
}

func TestTheConsoleNeedsTheToken(t *testing.T) {
	s := rig.Serve(t, "")
	for _, password := range []string{"pw", s.Token + "x"} {
		_, err := rig.Dial(s.Addr, "pgbeam", "password="+password)
		rig.WantCode(t, err, "28P01")
	}
	// Through a project, the commands are PostgreSQL's to refuse.
	c := s.Client(t)
	for _, row := range console(t, s.Daemon).Exec(t, "SHOW HELP").Rows() {
		command := strings.TrimSuffix(row[0], " [project]")
		if _, err := c.Query(command); err == nil {
			t.Errorf("%s ran without the token", command)
		}
	}

	open := console(t, s.Daemon)
	s.Configure(t, "admin.token = 'another'")
	open.Exec(t, "RELOAD")
	reply, _ := open.Query("SHOW VERSION")
	rig.WantCode(t, reply.Err(), "28P01")
}

func TestShowCommandsInEveryProtocol(t *testing.T) {
	s := rig.Serve(t, "pool_size = 7\ncache.enabled = true", products)
	busy, idle := s.Client(t, "application_name=till"), s.Client(t)
	idle.Exec(t, "SELECT name FROM products")
	idle.Exec(t, "SELECT name FROM products")
	busy.Exec(t, "BEGIN")
	pid := busy.Value(t, "SELECT pg_backend_pid()")
	wants := map[string][]string{
		"SHOW POOLS":     {"database:" + s.Database, "user:app", "cl_active:2", "cl_waiting:0", "sv_active:1", "pool_mode:transaction"},
		"SHOW CLIENTS":   {"application_name:till", "server_pid:" + pid, "state:idle in transaction"},
		"SHOW SERVERS":   {"remote_pid:" + pid, "state:active", fmt.Sprint("port:", s.PG.Port)},
		"SHOW STATS":     {"total_query_count:4"},
		"SHOW DATABASES": {"name:" + s.Database, "pool_size:7", "paused:0"},
		"SHOW CACHE":     {"hits:1", "misses:1", "hit_ratio:0.5"},
		"SHOW CONFIG":    {"key:projects." + s.Database + ".pool_size", "value:7", "default:20"},
		"SHOW REPLICAS":  nil,
		"SHOW VERSION":   {"version:pgbeamd "},
	}
	conn, err := pgx.Connect(t.Context(), consoleURL(s.Daemon))
	rig.Must(t, err)
	defer conn.Close(t.Context())
	rig.Must(t, conn.Ping(t.Context()))
	for _, mode := range []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol} {
		for command, want := range wants {
			rows, _ := conn.Query(t.Context(), command, mode)
			all, err := pgx.CollectRows(rows, pgx.RowToMap)
			rig.Must(t, err)
			if contains(t, fmt.Sprint(all), want...); strings.Contains(fmt.Sprint(all), s.Token) {
				t.Errorf("%s shows the token", command)
			}
		}
	}
	contains(t, rig.Psql(t, consoleURL(s.Daemon), "show help;"), "SHOW POOLS", "RECONNECT")
	// Unless told otherwise, psycopg opens a transaction and prepares what it repeats.
	contains(t, rig.Run(t, "/usr/bin/python3", "-c", `
import psycopg, sys
with psycopg.connect(sys.argv[1]) as conn:
    print([conn.execute("SHOW DATABASES").fetchone()[4] + 1 for _ in range(7)])
    conn.rollback()`, consoleURL(s.Daemon)), "[8, 8, 8, 8, 8, 8, 8]")
}

func TestConsoleErrorsLeaveItUsable(t *testing.T) {
	c := console(t, rig.Start(t, ""))
	c.Fails(t, "SELECT 1", "42601")
	c.Fails(t, "PAUSE absent", "3D000")
	reply, err := c.Do("B - absent | E - | P - 'SHOW HELP' | S")
	if rig.WantCode(t, err, "26000"); len(reply) != 2 {
		t.Errorf("messages after an error were answered: %v", reply)
	}
	reply, err = c.Do("P - 'SHOW HELP' | B - - | E - 2 | E - | S")
	if rig.Must(t, err); len(reply.Of('s')) != 1 || !slices.EqualFunc(reply.Rows(), c.Exec(t, "SHOW HELP").Rows(), slices.Equal) {
		t.Errorf("a portal read in parts gave %v", reply)
	}
	rig.Must(t, c.Write([]byte("Q\x7f\xff\xff\xff")))
	reply, _ = c.Read('E', 1)
	rig.WantCode(t, reply.Err(), "08P01")
}

func TestPauseResumeAndReconnect(t *testing.T) {
	s := rig.Serve(t, "pool_size = 1\nqueue_timeout = '5m'")
	admin, c := console(t, s.Daemon), s.Client(t)
	path := "/v1/projects/" + s.Database

	c.Exec(t, "BEGIN; SELECT 1")
	contains(t, cli(t, s.Daemon, 1, "pause", "--timeout", "50ms"), "some are still running")
	c.Exec(t, "COMMIT")
	admin.Exec(t, "PAUSE")
	rig.Must(t, c.Send("Q 'SELECT pg_backend_pid()'"))
	rig.Eventually(t, "the query waits", func() bool {
		p := get[api.Project](t, s.Daemon, path)
		return p.Paused && len(p.Pools) == 1 && p.Pools[0].Waiting == 1
	})
	admin.Exec(t, "RESUME "+s.Database)
	reply, err := c.Read('Z', 1)
	rig.Must(t, err)

	admin.Exec(t, "RECONNECT")
	if before, after := reply.Rows()[0][0], c.Value(t, "SELECT pg_backend_pid()"); before == after {
		t.Errorf("backend %s outlived RECONNECT", before)
	}
}
