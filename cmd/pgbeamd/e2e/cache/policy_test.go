package cache

import (
	"regexp"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestWhoDecides(t *testing.T) {
	t.Parallel()
	s := serve(t, `
		[[projects.shop.cache.rules]]
		query = "SELECT v FROM t WHERE id = $1"
		max_age = "200s"
		[[projects.shop.cache.rules]]
		query = "SELECT id FROM t"
		enabled = false`)
	const ruled, forbidden = "select v from t where id = 1", "SELECT id FROM t"
	for _, test := range []struct{ set, sql, want string }{
		{"", readT, "bypass"},
		{"", ruled, "ttl=200s swr=30s"},
		{"pgbeam.cache = on", readT, "ttl=60s swr=30s"},
		{"pgbeam.cache = on", forbidden, "ttl=60s"},
		{"pgbeam.cache = off", ruled, "bypass"},
		{"pgbeam.cache_ttl = 100", ruled, "ttl=100s"},
		{"pgbeam.cache = off", "/* @pgbeam:cache */ " + readT, "ttl=60s swr=30s"},
		{"pgbeam.cache_ttl = 100", "/* @pgbeam:cache maxAge=300 swr=60 */ " + ruled, "ttl=300s swr=60s"},
		{"", "SELECT id /* @pgbeam:cache maxAge=7 */ FROM t", "ttl=7s"},
		{"", readT + " /* @pgbeam:cache swr=0 */", "swr=0s"},
		{"", "SELECT '/* @pgbeam:cache */' FROM t", "bypass"},
		{"pgbeam.cache = on", "/* @pgbeam:cache maxAge=9 */ /* @pgbeam:cache noCache */ " + ruled, "bypass"},
	} {
		c := s.client()
		if test.set != "" {
			c.run("SET " + test.set)
		}
		c.run(test.sql)
		if o := c.run(test.sql); !strings.Contains(o.notice, test.want) || o.is("miss") {
			t.Errorf("after %q, %s: %q, want %q", test.set, test.sql, o.notice, test.want)
		}
	}
}

func TestVariablesAndNotices(t *testing.T) {
	t.Parallel()
	s := serve(t, "")
	c := s.client("options=-c pgbeam.cache=on")
	c.want(readT, "miss", "a")
	if o := c.run(readT); !regexp.MustCompile(`^hit age=[0-9.]+s ttl=60s swr=30s$`).MatchString(o.notice) {
		t.Errorf("notice %q", o.notice)
	}
	c.run("SET pgbeam.cache = off")
	c.want("SHOW pgbeam.cache", "", "off")
	c.want(readT, "bypass reason=", "a")
	c.run("RESET pgbeam.cache")
	c.want("SHOW pgbeam.cache", "", "on")
	c.run("SET pgbeam.cache = FALSE; SET pgbeam.cache_ttl = 1")
	c.want("SHOW pgbeam.cache", "", "off")
	c.want("SHOW pgbeam.cache_ttl", "", "1")
	c.run("RESET pgbeam.cache_ttl; SELECT set_config('pgbeam.cache', 'yes', false)")
	c.want("SHOW pgbeam.cache", "", "on")
	c.want("SHOW pgbeam.cache_ttl", "", "60")
	c.Fails(t, "SELECT set_config('PGBeam.cache', 'maybe', true)", "22023")
	c.Fails(t, "SELECT set_config('pgbeam.cash', 'on', false)", "42704")
	_, err := c.Do(`run "SELECT set_config($1, $2, false)" pgbeam.cache_ttl soon | S`)
	rig.WantCode(t, err, "22023")
	c.Fails(t, "SET pgbeam.cache = maybe", "22023")
	c.Fails(t, "SET pgbeam.cache_ttl = 'soon'", "22023")

	c.run("SET pgbeam.debug = off")
	reply := c.Exec(t, "/* @pgbeam:cache maxAge=soon */ "+readT)
	if notices := reply.Of('N'); len(notices) != 1 || notices[0].Fields().Severity != "WARNING" || outcomeOf(reply).value != "a" {
		t.Errorf("a malformed annotation got %v", reply)
	}
}

func TestWhatTheKeyHolds(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled, "GRANT SELECT ON t TO other, reader")
	s.client().warm(readT)
	s.client("application_name=other").want("/* @pgbeam:cache maxAge=900 */ \n"+readT, "hit", "a")
	s.client().want("SELECT  v FROM t", "miss", "a")
	s.client("user=other", "password=pw2").want(readT, "miss", "a")
	s.client("DateStyle=German").want(readT, "miss", "a")
	for _, set := range []string{"ROLE reader", "search_path = public, x", "TIME ZONE 'Asia/Tokyo'", "app.tenant = 7", "app.tenant = 8"} {
		for _, state := range []string{"miss", "hit"} {
			c := s.client()
			c.run("SET " + set)
			c.want(readT, state, "a")
		}
	}

	c := s.client()
	for _, state := range []string{"miss", "hit"} {
		for _, messages := range []string{
			`P - "SELECT $1::text FROM t" | B - - 1`,
			`P - "SELECT $1::text FROM t" | B - - ""`,
			`P - "SELECT $1::text FROM t" | B - - NULL`,
			`P - "SELECT $1::text FROM t" 23 | B - - 1`,
			`P - "SELECT $1::text FROM t" | B - - 1 formats=1`,
		} {
			reply, err := c.Do(messages + " | E - | S")
			if o := outcomeOf(reply); err != nil || !o.is(state) {
				t.Errorf("%s: %q, %v; want %s", messages, o.notice, err, state)
			}
		}
	}
}

func TestNeverCached(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled+"[cache]\nmax_result = '1MiB'", "CREATE VIEW dice AS SELECT random()")
	c := s.client()
	never := func(sql string) {
		t.Helper()
		for range 3 {
			if o := c.run("/* @pgbeam:cache */ " + sql); o.is("hit") {
				t.Errorf("%s was a hit", sql)
			}
		}
	}
	never("INSERT INTO u VALUES (1) RETURNING n")
	never("WITH w AS (DELETE FROM u RETURNING n) TABLE w")
	never(readT + " FOR SHARE")
	never("SELECT random()")
	never("TABLE dice")
	never("SELECT count(*) FROM pg_class")
	never("SELECT count(*) FROM information_schema.tables")
	never("SELECT repeat(v, 1100000) FROM t")
	c.want("SELECT repeat(v, 1100000) FROM t", "", strings.Repeat("a", 1100000))

	c.warm(readT)
	c.run("BEGIN")
	never(readT)
	c.run("COMMIT; CREATE TEMP TABLE scratch(n int)")
	never("TABLE scratch")

	c = s.client()
	c.Fails(t, "SELECT v::int FROM t", "22P02")
	s.direct("UPDATE t SET v = '5'")
	c.want("SELECT v::int FROM t", "miss", "5")
}

func TestClockIsCachedOnlyOnRequest(t *testing.T) {
	t.Parallel()
	c := serve(t, enabled+`cache.rules = [{query = "SELECT now(), 1"}]`).client()
	c.run("SET pgbeam.cache = on")
	c.want("SELECT now()", "bypass", "")
	c.want("SELECT CURRENT_TIMESTAMP", "bypass", "")
	c.run("RESET pgbeam.cache")
	for _, sql := range []string{"/* @pgbeam:cache */ SELECT now()", "SELECT now(), 2"} {
		c.want(sql, "hit", c.want(sql, "miss", "").value)
	}
}

func TestHitTakesNoServer(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"transaction", "session"} {
		s := serve(t, enabled+"pool_size = 1\npool_mode = '"+mode+"'")
		const large = "SELECT repeat(v, 3000000) FROM t"
		holder := s.client()
		holder.warm(large)
		holder.run("BEGIN; LOCK t")
		s.client().want(large, "hit", strings.Repeat("a", 3000000))
	}
}

func TestStatisticsAndPurge(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled+"cache.invalidate = 'ttl'")
	c := s.client()
	const sql = "SELECT v FROM t WHERE id = 1"
	c.want(sql, "miss", "a")
	c.want("TABLE u", "miss", "")
	c.run("UPDATE t SET v = 'b'")
	c.want(sql, "hit", "a")

	s.Admin(t, "DELETE", "/v1/projects/shop/cache?table=t", nil)
	c.want(sql, "miss", "b")
	c.want("TABLE u", "hit", "")
	s.Admin(t, "DELETE", "/v1/projects/shop/cache", nil)
	c.want("TABLE u", "miss", "")

	if got := s.counters(); got.Hits != 2 || got.Misses != 4 {
		t.Errorf("counted %+v", got)
	}
	rig.Eventually(t, "the shape's statistics", func() bool {
		var queries []api.Query
		s.Admin(t, "GET", "/v1/projects/shop/queries", &queries)
		for _, q := range queries {
			if strings.HasSuffix(q.Query, "id = $1") {
				return q.Calls == 3 && q.Hits == 1 && q.Compared == 1 && q.Changed == 1 && q.Bytes > 0 && q.TotalSeconds > 0
			}
		}
		return false
	})
}

func TestNewShapesAreCachedAfterAPasswordChange(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled, "GRANT SELECT ON t TO PUBLIC")
	user := s.database + "_user"
	s.direct("CREATE ROLE " + user + " LOGIN PASSWORD 'old'")
	c := s.client("user="+user, "password=old")
	c.run("SET work_mem = '7MB'")
	s.direct("ALTER ROLE " + user + " PASSWORD 'new'")
	s.await("count(*) = 0 FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pgbeamd catalog'")
	c.warm(readT)
	c.want("SHOW work_mem", "", "7MB")
}
