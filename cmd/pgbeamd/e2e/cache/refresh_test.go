package cache

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestStaleIsServedDuringOneRefreshAsTheSameUser(t *testing.T) {
	t.Parallel()
	s := serve(t, "cache = {enabled = true, max_age = '200ms', swr = '1h'}", "GRANT SELECT ON t TO reader")
	const sql = "SELECT v || current_user || current_setting('app.tenant') FROM t"
	c := s.client()
	c.run("SET ROLE reader; SET app.tenant = 7")
	c.want(sql, "miss", "areader7")
	unlock := s.lock()
	c.await(sql, "stale", "areader7")
	s.awaitBlocked(1)
	for range 50 {
		c.want(sql, "stale", "areader7")
	}
	s.awaitBlocked(1)
	unlock()
	s.direct("UPDATE t SET v = 'b'")
	c.await(sql, "", "breader7")
	if got := s.counters(); got.Misses != 1 || got.Refreshes == 0 {
		t.Errorf("counted %+v", got)
	}
}

func TestEntryEndsWhenItsRefreshesFail(t *testing.T) {
	t.Parallel()
	s := serve(t, "cache = {enabled = true, max_age = '100ms', swr = '400ms'}")
	c := s.client()
	c.want("SELECT 1 / id FROM t", "miss", "1")
	s.direct("UPDATE t SET id = 0")
	rig.Eventually(t, "the entry to end", func() bool {
		_, err := c.Query("SELECT 1 / id FROM t")
		return rig.Code(err) == "22012"
	})
}

func TestPopularEntryIsRefreshedEarly(t *testing.T) {
	t.Parallel()
	s := serve(t, "cache = {enabled = true, max_age = '2s', swr = '0s'}")
	c := s.client()
	rig.Eventually(t, "a refresh of a fresh entry", func() bool { return c.run(readT).is("hit") && s.counters().Refreshes > 0 })
}

// crowd makes n clients miss behind a leader whose query waits for a lock.
func crowd(s *shop, sql string, n int) (leader client, followers []client, unlock func()) {
	s.t.Helper()
	leader = s.client()
	for range n {
		followers = append(followers, s.client())
	}
	unlock = s.lock()
	leader.send(sql)
	s.awaitBlocked(1)
	for _, c := range followers {
		c.send(sql)
	}
	// A round trip lets them join. Any that is later still finds the entry.
	s.client().run("SELECT random()")
	return leader, followers, unlock
}

func allGet(t *testing.T, clients []client, value string) {
	t.Helper()
	for i, c := range clients {
		if o, err := c.finish(); err != nil || o.value != value {
			t.Fatalf("client %d got %.40q, %v", i, o.value, err)
		}
	}
}

func TestSimultaneousMissesCostOneQuery(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	s.direct("ALTER DATABASE " + s.database + " SET log_statement = 'all'")
	sql := "SELECT v AS crowd_" + s.database + " FROM t"
	leader, followers, unlock := crowd(s, sql, 499)
	unlock()
	allGet(t, append(followers, leader), "a")
	if n := strings.Count(s.pg.Log(), sql); n != 1 {
		t.Errorf("PostgreSQL ran the query %d times; %+v", n, s.counters())
	}
}

func TestFollowersOutliveTheirLeader(t *testing.T) {
	t.Parallel()
	for name, mishap := range map[string]func(client){
		"leaves": func(c client) { c.Close() },
		"cancels": func(c client) {
			rig.Must(c.t, c.Cancel())
			_, err := c.finish()
			rig.WantCode(c.t, err, "57014")
		},
	} {
		t.Run(name, func(t *testing.T) {
			leader, followers, unlock := crowd(serve(t, enabled), readT, 10)
			mishap(leader)
			mishap(followers[5])
			unlock()
			allGet(t, append(followers[:5:5], followers[6:]...), "a")
		})
	}
}

func TestFollowersOutliveALeaderThatDoesNotRead(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled+"[cache]\nmax_result = '32MiB'")
	_, followers, unlock := crowd(s, "SELECT repeat(v, 1000) FROM t, generate_series(1, 20000)", 1)
	unlock()
	allGet(t, followers, strings.Repeat("a", 1000))
}

func TestEachFollowerGetsItsOwnError(t *testing.T) {
	t.Parallel()
	leader, followers, unlock := crowd(serve(t, enabled), "SELECT v::int FROM t", 5)
	unlock()
	for _, c := range append(followers, leader) {
		_, err := c.finish()
		rig.WantCode(t, err, "22P02")
	}
}

func TestParkingEvicts(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	c := s.client()
	c.warm(readT)
	c.Close()
	s.park()
	s.await("count(*) = 0 FROM pg_stat_activity WHERE datname = current_database() AND usename = 'app'")
	s.client().want(readT, "miss", "a")
}

func (s *shop) park() {
	s.t.Helper()
	rig.Eventually(s.t, "the project to park", func() bool {
		s.Request(s.t, "POST", "/v1/projects/shop/park", "")
		var project api.Project
		s.Admin(s.t, "GET", "/v1/projects/shop", &project)
		return project.State == "parked"
	})
}
