package cache

import (
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	service   = "service_user = 'postgres'\nservice_password = 'trusted'\n"
	streaming = enabled + "cache.invalidate = 'stream'\n"
)

func TestStreamSeesEveryWriter(t *testing.T) {
	t.Parallel()
	s := serveOn(t, localpg.Private(t, localpg.Options{}), streaming+service, `
		CREATE TABLE parted(n int) PARTITION BY LIST (n);
		CREATE TABLE leaf PARTITION OF parted DEFAULT;
		CREATE VIEW total AS SELECT count(*) FROM parted`)
	c := s.client()
	c.warm(readT)
	for _, step := range []struct{ write, read, want string }{
		{"INSERT INTO u VALUES (1)", "TABLE u", "1"},
		{"UPDATE u SET n = 2", "TABLE u", "2"}, // u has no replica identity
		{"DELETE FROM u", "SELECT count(*) FROM u", "0"},
		{"INSERT INTO parted VALUES (1)", "TABLE total", "1"},
		{"TRUNCATE leaf", "TABLE total", "0"},
	} {
		c.warm(step.read)
		s.direct(step.write)
		c.await(step.read, "hit", step.want)
		c.want(readT, "hit", "a")
	}
	s.direct("CREATE OR REPLACE VIEW total AS SELECT count(*) + 10 AS count FROM u")
	c.await("TABLE total", "hit", "10")
	s.direct("INSERT INTO u VALUES (1)")
	c.await("TABLE total", "hit", "11")

	s.await("count(*) = 1 AND bool_and(temporary) AND NOT EXISTS (TABLE pg_publication) FROM pg_replication_slots")
	c.Close()
	s.park()
	s.await("count(*) = 0 FROM pg_replication_slots")
}

func TestCacheIsBypassedWhileTheStreamIsDown(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	pg.SQL(t, "postgres", "CREATE ROLE follower LOGIN REPLICATION PASSWORD 'pw'")
	s := serveOn(t, pg, streaming+"service_user = 'follower'\nservice_password = 'pw'")
	c := s.client()
	c.warm(readT)

	s.direct("ALTER ROLE follower NOREPLICATION")
	c.await(readT, "hit", "a")
	s.direct("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots")
	c.await(readT, "bypass reason=stream", "a")
	s.direct("UPDATE t SET v = 'b'")
	c.want(readT, "bypass", "b")
	if s.counters().Bypass == "" {
		t.Error("the admin API does not say that the cache is bypassed")
	}

	s.direct("ALTER ROLE follower REPLICATION")
	rig.Eventually(t, "the stream to return", func() bool { return c.want(readT, "", "b").is("hit") })
}

func TestSilentStreamIsNoticed(t *testing.T) {
	t.Parallel()
	s := serveOn(t, localpg.Private(t, localpg.Options{}), "")
	path := rig.NewProxy(t, s.pg.Addr())
	s.Daemon = rig.Start(t, rig.Project("shop", localpg.URL(path.Addr, "", s.database), streaming+service))
	c := s.client()
	c.warm(readT)
	path.BlackHole()
	s.direct("UPDATE t SET v = 'b'")
	s.AwaitLog(t, "the change stream is down")
	path.Heal(t)
	c.want(readT, "", "b")
}
