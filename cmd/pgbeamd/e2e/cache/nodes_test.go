package cache

import (
	"crypto/rand"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func withL2(url string) string { return enabled + fmt.Sprintf("[cache]\nvalkey = %q", url) }

// shared returns a query that one client's node has stored and the other's found
// in L2. A busy machine can make a node skip L2, so it may take several.
func shared(s *shop, from, to client, servers ...*rig.Redis) (sql string) {
	s.t.Helper()
	rig.Eventually(s.t, "a hit from L2", func() bool {
		sql = fmt.Sprintf("SELECT v, '%s' FROM t", rand.Text())
		from.run(sql)
		for _, r := range servers {
			redis(s.t, r, "PING") // gives the entry time to arrive
		}
		return to.run(sql).is("hit")
	})
	return sql
}

func checkNodes(t *testing.T, url string, servers ...*rig.Redis) {
	a := serve(t, withL2(url))
	b := a.another(withL2(url))
	writer, reader := a.client(), b.client()
	sql := shared(a, writer, reader, servers...)
	if got := b.counters(); got.L2Hits != 1 {
		t.Errorf("counted %+v", got)
	}
	for i := range 20 {
		value := fmt.Sprint(i)
		writer.run("UPDATE t SET v = " + value)
		writer.want(sql, "", value)
		reader.await(sql, "hit", value)
	}
	a.direct("UPDATE t SET v = 'purged'")
	a.Admin(t, "DELETE", "/v1/projects/shop/cache", nil)
	reader.await(sql, "hit", "purged")
}

func TestDaemonsShareOneServer(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t)
	checkNodes(t, r.URL(), r)
}

func TestDaemonsShareACluster(t *testing.T) {
	t.Parallel()
	servers, url := startCluster(t)
	checkNodes(t, url, servers...)
}

func TestReturningNodeFindsOnlyWhatIsStillTrue(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"parked", "restarted"} {
		t.Run(how, func(t *testing.T) {
			r := rig.StartRedis(t)
			a := serve(t, withL2(r.URL()))
			b, third := a.another(withL2(r.URL())), a.another(withL2(r.URL()))
			away := func(meanwhile string) client {
				if how == "parked" {
					a.park()
				} else {
					a.Kill(t)
				}
				b.client().run(meanwhile)
				shared(b, b.client(), third.client(), r) // so L2 has the write
				if how == "restarted" {
					a.Start(t)
				}
				return a.client()
			}
			var sql string
			// As in shared, the returning node may have to skip L2.
			rig.Eventually(t, "the entry in L2 to be found again", func() bool {
				a.direct("UPDATE t SET v = 'a'")
				c := a.client()
				sql = shared(a, c, b.client(), r)
				c.Close()

				a.direct("UPDATE t SET v = 'unseen'")
				c = away("INSERT INTO u VALUES (1)")
				defer c.Close()
				return c.run(sql).value == "a"
			})
			away("UPDATE t SET v = 'b'").want(sql, "miss", "b")
		})
	}
}

func TestNoQueryFailsWithL2(t *testing.T) {
	t.Parallel()
	overwrite := func(t *testing.T, r *rig.Redis, command string) {
		for _, key := range strings.Fields(redis(t, r, "KEYS", "*")) {
			redis(t, r, "DEL", key)
			redis(t, r, command, key, strings.Repeat("garbage ", 20))
		}
		redis(t, r, "PUBLISH", "pgbeam:1:invalidate", "garbage")
	}
	type act func(*testing.T, *rig.Redis)
	nothing := func(*testing.T, *rig.Redis) {}
	for name, fault := range map[string]struct{ begin, end act }{
		"killed": {func(t *testing.T, r *rig.Redis) { r.Kill(t) }, func(t *testing.T, r *rig.Redis) { r.Start(t) }},
		"hung": {
			func(t *testing.T, r *rig.Redis) { r.Signal(t, syscall.SIGSTOP) },
			func(t *testing.T, r *rig.Redis) { r.Signal(t, syscall.SIGCONT) },
		},
		"full": {
			func(t *testing.T, r *rig.Redis) { redis(t, r, "CONFIG", "SET", "maxmemory", "1") },
			func(t *testing.T, r *rig.Redis) { redis(t, r, "CONFIG", "SET", "maxmemory", "0") },
		},
		"holding garbage":     {func(t *testing.T, r *rig.Redis) { overwrite(t, r, "SET") }, nothing},
		"holding wrong types": {func(t *testing.T, r *rig.Redis) { overwrite(t, r, "LPUSH") }, nothing},
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.StartRedis(t)
			a := serve(t, withL2(r.URL()))
			writer, reader := a.client(), a.another(withL2(r.URL())).client()
			sql := shared(a, writer, reader, r)

			fault.begin(t, r)
			a.another(withL2(r.URL())).client().want(sql, "", "a")
			for i := range 20 {
				writer.run(fmt.Sprint("UPDATE t SET v = ", i))
				writer.want(sql, "miss", fmt.Sprint(i))
				writer.want(sql, "", fmt.Sprint(i))
			}
			if name == "hung" {
				a.AwaitLog(t, "queries go on without it")
			}

			fault.end(t, r)
			reader.await(sql, "hit", "19")
			shared(a, writer, reader, r)
		})
	}
}

func TestL2AbsentAtStartIsPickedUp(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t)
	r.Kill(t)
	a := serve(t, withL2(r.URL()))
	one, two := a.client(), a.another(withL2(r.URL())).client()
	one.want(readT, "miss", "a")
	one.want(readT, "hit", "a")
	r.Start(t)
	shared(a, one, two, r)
}
