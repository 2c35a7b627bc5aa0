package state

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestEqualSettingsCostNothingAndOthersNoRoundTrip(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	db, path := pg.Database(t), rig.NewProxy(t, pg.Addr())
	d := rig.Start(t, rig.Project(db, "postgres://"+path.Addr+"/"+db+"?sslmode=disable", "pool_size = 1\nhealth.interval = '0s'"))
	a, b, other := rig.Connect(t, d.Addr, db), rig.Connect(t, d.Addr, db), rig.Connect(t, d.Addr, db)
	a.Exec(t, "SET work_mem = '9MB'; SET app.x = 1")
	b.Exec(t, "SET app.x = '1'; SET work_mem = 9216")

	const query = "SHOW work_mem"
	before := path.Sent()
	for _, c := range []*rig.Client{a, b, a} {
		equal(t, c.Value(t, query), "9MB")
	}
	if sent := path.Sent() - before; sent != 3*len(rig.Frame('Q', query+"\x00")) {
		t.Fatalf("three queries took %d bytes", sent)
	}

	// With no reply getting through, the query is sent only if it waits for none.
	path.BlackHole()
	before = path.Sent()
	long := query + " -- " + strings.Repeat("x", 2000)
	rig.Must(t, other.Send("Q "+rig.Quote(long)))
	rig.Eventually(t, "the query to follow its settings", func() bool { return path.Sent()-before > len(long) })
	path.Heal(t)
	reply, err := other.Read('Z', 1)
	rig.Must(t, err)
	equal(t, reply.Rows()[0][0], "4MB")
}

func TestPinsShowTheirReasonAndEnd(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1", "CREATE TABLE n(id serial)")
	c := s.Client(t)
	pinned := func() string {
		var clients []api.Client
		s.Admin(t, "GET", "/v1/projects/"+s.Database+"/clients", &clients)
		return strings.Join(clients[0].Pinned, ",")
	}
	c.Fails(t, "SELECT lastval()", "55000")
	for _, pin := range []struct{ begin, reason, end string }{
		{"CREATE TEMP TABLE x()", "temporary table", "DISCARD TEMP"},
		{"SELECT pg_advisory_lock(1)", "advisory lock", "SELECT pg_advisory_unlock_all()"},
		{"DECLARE c CURSOR WITH HOLD FOR SELECT 1", "held cursor", "CLOSE c"},
		{"PREPARE q AS SELECT 1", "SQL PREPARE", "DEALLOCATE q"},
		{"SET temp_buffers = '9MB'", "setting", "RESET temp_buffers"},
		{"INSERT INTO n DEFAULT VALUES", "sequence", "DISCARD SEQUENCES"},
		{"SELECT set_config('app.' || 'x', '1', false)", "code that may change the session", "DISCARD ALL"},
	} {
		if pin.reason == "setting" { // a backend that has had a temporary table refuses it
			s.Admin(t, "POST", "/v1/projects/"+s.Database+"/reconnect", nil)
		}
		c.Exec(t, pin.begin)
		if !strings.Contains(pinned(), pin.reason) {
			t.Fatalf("%s: pinned for %q", pin.begin, pinned())
		}
		c.Exec(t, pin.end)
		if pin.reason != "sequence" {
			c.Exec(t, "DISCARD SEQUENCES")
		}
		equal(t, pinned(), "")
	}
}

func TestClientThatReadsLastvalLateKeepsItFromThenOn(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 2", "CREATE TABLE n(id serial)")
	a, b := s.Client(t), s.Client(t)
	a.Exec(t, "INSERT INTO n DEFAULT VALUES")
	b.Exec(t, "INSERT INTO n DEFAULT VALUES")
	a.Fails(t, "SELECT lastval()", "55000")
	a.Exec(t, "INSERT INTO n DEFAULT VALUES")
	b.Exec(t, "INSERT INTO n DEFAULT VALUES")
	equal(t, a.Value(t, "SELECT lastval()"), "3")
}

func TestSettingsThatCannotBeRestoredRunNothing(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1", "CREATE TABLE n(id int)")
	role := s.Database + "_role"
	s.PG.SQL(t, s.Database, "CREATE ROLE "+role+"; GRANT "+role+" TO app")
	a, b := s.Client(t), s.Client(t)
	a.Exec(t, "SET ROLE "+role)
	b.Exec(t, "SELECT 1")
	s.PG.SQL(t, s.Database, "DROP ROLE "+role)
	rig.Must(t, a.Send(`Q "INSERT INTO n VALUES (1)"`))
	reply, _ := a.Read('Z', 1)
	equal(t, rig.WantCode(t, reply.Err(), "22023").Severity, "FATAL")
	equal(t, b.Value(t, "SELECT count(*) FROM n"), "0")
}

func TestStatementLimits(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	c := s.Client(t)
	for batch := range 20 {
		var parses strings.Builder
		for i := batch * 500; i < (batch+1)*500; i++ {
			fmt.Fprintf(&parses, "P s%d 'SELECT %d' | ", i, i)
		}
		_, err := c.Do(parses.String() + "S")
		rig.Must(t, err)
	}
	_, err := c.Do("P more 'SELECT 1' | S")
	rig.WantCode(t, err, "54000")
	equal(t, c.Value(t, "SELECT count(*) FROM pg_prepared_statements"), "1000")

	reply, err := c.Do("Cs s1 | P more 'SELECT 1' | B - s7 | E - | S")
	rig.Must(t, err)
	equal(t, reply.Rows()[0][0], "7")

	c.Exec(t, "BEGIN")
	c.Fails(t, "SELECT 1"+strings.Repeat(" ", 64<<20), "54000")
	c.Fails(t, "SELECT 1", "25P02")
}

func TestListenerIsDisconnectedRatherThanLeftDeaf(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	listener, bystander := s.Client(t), s.Client(t)
	listener.Exec(t, "LISTEN c")
	bystander.Exec(t, "SELECT 1")
	s.PG.SQL(t, s.Database, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name LIKE 'pgbeamd%'")
	reply, err := listener.Read('Z', 1)
	if !rig.HungUp(err) || reply.Err() == nil {
		t.Fatalf("got %v, %v", reply, err)
	}
	equal(t, bystander.Value(t, "SELECT 1"), "1")
}

func TestSlowListenerIsBounded(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 2")
	slow, quick := s.Client(t), s.Client(t)
	slow.Exec(t, "LISTEN c")
	slow.Exec(t, "BEGIN")
	quick.Exec(t, "LISTEN c")
	for range 12 {
		if got := len(quick.Exec(t, "SELECT pg_notify('c', g || repeat('x', 7900)) FROM generate_series(1, 100) g").Of('A')); got != 100 {
			t.Fatalf("the other listener got %d", got)
		}
	}
	reply, _ := slow.Read('Z', 1)
	rig.WantCode(t, reply.Err(), "54000")
}

func TestDatabaseCanBeDroppedAndMadeAgain(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	admin, victim := pg.Database(t), pg.Database(t, "CREATE TABLE n AS SELECT 1")
	d := rig.Start(t, "default_project = 'all'\n"+rig.Project("all", "postgres://"+pg.Addr()+"?sslmode=disable", "cache.enabled = true"))
	user := rig.Connect(t, d.Addr, victim)
	equal(t, user.Value(t, "TABLE n"), "1")
	user.Close()

	root := rig.Connect(t, d.Addr, admin, "user=postgres")
	root.Exec(t, "DROP DATABASE "+victim)
	root.Exec(t, "CREATE DATABASE "+victim+" OWNER app")
	rig.Connect(t, d.Addr, victim).Fails(t, "TABLE n", "42P01")
}

func TestDebugNoticesBeginInsideATransaction(t *testing.T) {
	t.Parallel()
	c := rig.Serve(t, "cache.enabled = true").Client(t)
	c.Exec(t, "BEGIN; SET pgbeam.debug = on")
	equal(t, strings.Join(c.Exec(t, "SELECT 1").Notices(), ""), "pgbeam:cache bypass reason=transaction")
}

func TestFunctionsSettingSurvivesWithoutACatalogConnection(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1\nhealth.interval = '0s'",
		"CREATE FUNCTION enter(text) RETURNS text LANGUAGE sql AS $$SELECT set_config('app.tenant', $1, false)$$")
	s.PG.SQL(t, "postgres", "ALTER DATABASE "+s.Database+" CONNECTION LIMIT 1")
	a, b := s.Client(t), s.Client(t)
	a.Exec(t, "SELECT enter('a')")
	equal(t, b.Value(t, "SELECT current_setting('app.tenant', true)"), "")
	equal(t, a.Value(t, "SELECT current_setting('app.tenant')"), "a")
}

func TestQueryTimeoutIsForEachQueryOfABatch(t *testing.T) {
	t.Parallel()
	c := rig.Serve(t, "query_timeout = '3s'").Client(t)
	_, err := c.Do(strings.Repeat("run 'SELECT pg_sleep(0.4)' | ", 9) + "S")
	rig.Must(t, err)
}

func TestRefusedBeginTakesWhatIsPipelinedWithIt(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1\nqueue_timeout = '300ms'", "CREATE TABLE n(id int)")
	holder, c := s.Client(t), s.Client(t)
	holder.Exec(t, "BEGIN")
	c.Fails(t, "BEGIN", "53300")
	rig.Must(t, c.Send(`Q BEGIN | run "INSERT INTO n VALUES (1)" | S`))
	reply, _ := c.Read('Z', 1)
	equal(t, rig.WantCode(t, reply.Err(), "53300").Severity, "FATAL")
	equal(t, holder.Value(t, "COMMIT; SELECT count(*) FROM n"), "0")
}

func TestFollowerOfAMissKeepsItsOwnTimeout(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "cache.enabled = true", "CREATE TABLE n(id int)")
	holder, leader, follower := s.Client(t), s.Client(t), s.Client(t, "lock_timeout=100")
	holder.Exec(t, "BEGIN; LOCK n")
	rig.Must(t, leader.Send(`Q "TABLE n"`))
	rig.Eventually(t, "the leader to wait", func() bool {
		return holder.Value(t, "SELECT count(*) FROM pg_locks WHERE relation = 'n'::regclass AND NOT granted") == "1"
	})
	follower.Fails(t, "TABLE n", "55P03")
}

func TestChangesAreCountedForQueriesThatAreNotCached(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "", "CREATE TABLE still AS SELECT 1 AS n; CREATE TABLE moving AS SELECT 1 AS n")
	c, byTable := s.Client(t), map[string]api.Query{}
	rig.Eventually(t, "two comparisons of each", func() bool {
		c.Exec(t, "UPDATE moving SET n = n + 1")
		c.Exec(t, "TABLE still")
		_, err := c.Do(`run "TABLE moving" | S`)
		rig.Must(t, err)
		var queries []api.Query
		s.Admin(t, "GET", "/v1/projects/"+s.Database+"/queries", &queries)
		for _, q := range queries {
			byTable[q.Query[len("TABLE "):]] = q
		}
		return byTable["still"].Compared >= 2 && byTable["moving"].Compared >= 2
	})
	if still, moving := byTable["still"], byTable["moving"]; still.Changed != 0 || moving.Changed != moving.Compared {
		t.Fatalf("still: %+v\nmoving: %+v", still, moving)
	}
}
