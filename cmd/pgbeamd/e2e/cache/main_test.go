// Package cache tests the query cache through the daemon, against PostgreSQL and
// Redis. The debug notice says how a query was answered; a changed row, a locked
// table or PostgreSQL's log proves it.
package cache

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	enabled = "cache.enabled = true\ncache.max_age = '1h'\n"
	tables  = `CREATE TABLE t(id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a');
		CREATE TABLE u(n int)`
	readT = "SELECT v FROM t"
)

// shop is a project of that name, its database, and one daemon that serves it.
type shop struct {
	*rig.Daemon
	t        *testing.T
	pg       *localpg.Cluster
	database string
}

// serve takes the project's settings, which may go on with other tables.
func serve(t *testing.T, settings string, setup ...string) *shop {
	t.Helper()
	return serveOn(t, localpg.Shared(t), settings, setup...)
}

func serveOn(t *testing.T, pg *localpg.Cluster, settings string, setup ...string) *shop {
	t.Helper()
	s := &shop{t: t, pg: pg, database: pg.Database(t, append([]string{tables}, setup...)...)}
	return s.another(settings)
}

// another starts one more daemon for the same database.
func (s *shop) another(settings string) *shop {
	s.t.Helper()
	next := *s
	next.Daemon = rig.Start(s.t, s.project("shop", settings))
	return &next
}

func (s *shop) project(id, settings string) string {
	return rig.Project(id, s.pg.URL("", s.database), settings)
}

// direct runs sql behind the daemon's back.
func (s *shop) direct(sql string) { s.t.Helper(); s.pg.SQL(s.t, s.database, sql) }

// await waits for a condition that PostgreSQL evaluates.
func (s *shop) await(condition string) {
	s.t.Helper()
	rig.Eventually(s.t, condition, func() bool { return s.pg.Value(s.t, s.database, "SELECT "+condition) == "t" })
}

// lock keeps every query away from table t until the result is called.
func (s *shop) lock() (unlock func()) {
	s.t.Helper()
	c := rig.Connect(s.t, s.pg.Addr(), s.database)
	c.Exec(s.t, "BEGIN; LOCK t")
	return func() { c.Exec(s.t, "ROLLBACK") }
}

func (s *shop) awaitBlocked(n int) {
	s.t.Helper()
	s.await(fmt.Sprintf("count(*) = %d FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'", n))
}

func (s *shop) counters() api.Cache {
	s.t.Helper()
	var project api.Project
	s.Admin(s.t, "GET", "/v1/projects/shop", &project)
	return project.Cache
}

// client is a connection with pgbeam.debug on.
type client struct {
	*rig.Client
	t *testing.T
}

func (s *shop) client(parameters ...string) client { return s.clientOf("shop", parameters...) }

func (s *shop) clientOf(project string, parameters ...string) client {
	s.t.Helper()
	return client{rig.Connect(s.t, s.Addr, project, append(parameters, "pgbeam.debug=on")...), s.t}
}

// outcome is a query's first value, and its debug notice less the prefix.
type outcome struct{ value, notice string }

func (o outcome) is(state string) bool { return strings.HasPrefix(o.notice, state) }

func outcomeOf(reply rig.Reply) (o outcome) {
	if rows := reply.Rows(); len(rows) > 0 && len(rows[0]) > 0 {
		o.value = rows[0][0]
	}
	for _, notice := range reply.Notices() {
		if rest, ok := strings.CutPrefix(notice, "pgbeam:cache "); ok {
			o.notice = rest
		}
	}
	return o
}

func (c client) run(sql string) outcome { c.t.Helper(); return outcomeOf(c.Exec(c.t, sql)) }

// want expects a state, and a value unless that is "".
func (c client) want(sql, state, value string) outcome {
	c.t.Helper()
	o := c.run(sql)
	if !o.is(state) || value != "" && o.value != value {
		c.t.Fatalf("%s: got %.80q (%s), want %.80q (%s)", sql, o.value, o.notice, value, state)
	}
	return o
}

func (c client) await(sql, state, value string) {
	c.t.Helper()
	rig.Eventually(c.t, fmt.Sprintf("%s to give %q (%s)", sql, value, state), func() bool {
		o := c.run(sql)
		return o.is(state) && (value == "" || o.value == value)
	})
}

func (c client) warm(sql string) { c.t.Helper(); c.await(sql, "hit", "") }

// send starts a query, and finish reads its answer.
func (c client) send(sql string) { c.t.Helper(); rig.Must(c.t, c.Send("Q "+rig.Quote(sql))) }

func (c client) finish() (outcome, error) {
	c.t.Helper()
	reply, err := c.Read('Z', 1)
	if err == nil {
		err = reply.Err()
	}
	return outcomeOf(reply), err
}
