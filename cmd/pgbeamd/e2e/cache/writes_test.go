package cache

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// TestNoReadIsOlderThanAnAcknowledgedWrite has each table count up. A reader
// notes the last acknowledged count before it asks, and must not get less.
func TestNoReadIsOlderThanAnAcknowledgedWrite(t *testing.T) {
	const clients, counters, operations = 8, 4, 100_000
	var setup []string
	for i := range counters {
		setup = append(setup, fmt.Sprintf("CREATE TABLE c%d AS SELECT 0 AS n; CREATE VIEW v%[1]d AS TABLE c%[1]d", i))
	}
	// Short ages bring stale hits and refreshes into the mix.
	s := serve(t, "pool_size = 4\ncache = {enabled = true, max_age = '25ms', swr = '1h'}", setup...)
	writes := []string{
		`Q "UPDATE c%d SET n = n + 1 RETURNING n"`,
		`Q "BEGIN; UPDATE v%d SET n = n + 1 RETURNING n" | Q COMMIT`,
		`run "UPDATE c%d SET n = n + $1 RETURNING n" 1 | S`,
	}
	reads := []string{`Q "SELECT n FROM c%d"`, `Q "TABLE v%d"`, `run "SELECT n + $1 FROM c%d" 0 | S`}

	var acknowledged [counters]atomic.Int64
	var group errgroup.Group
	for seed := range uint64(clients) {
		c, random := rig.Connect(t, s.Addr, "shop"), rand.New(rand.NewPCG(seed, 0))
		group.Go(func() error {
			for range operations / clients {
				i, write, forms := random.IntN(counters), random.IntN(25) == 0, reads
				if write {
					forms = writes
				}
				request := fmt.Sprintf(forms[random.IntN(len(forms))], i)
				floor := acknowledged[i].Load()
				reply, err := c.Do(request)
				if err != nil {
					return fmt.Errorf("%s: %w", request, err)
				}
				n, err := strconv.ParseInt(outcomeOf(reply).value, 10, 64)
				if err != nil || n < floor {
					return fmt.Errorf("%s gave %v after %d was acknowledged", request, reply, floor)
				}
				for write && floor < n && !acknowledged[i].CompareAndSwap(floor, n) {
					floor = acknowledged[i].Load()
				}
			}
			return nil
		})
	}
	rig.Must(t, group.Wait())
	if got := s.counters(); got.Hits+got.Stale < operations/4 {
		t.Errorf("the cache was hardly used: %+v", got)
	}
}

func TestFillThatBeganBeforeACommitIsDropped(t *testing.T) {
	t.Parallel()
	// Under repeatable read the snapshot is taken before the wait for the lock on t.
	s := serve(t, enabled)
	const sql, isolation = "SELECT count(n) FROM t LEFT JOIN u ON true", "default_transaction_isolation=repeatable read"
	early, late := s.client(isolation), s.client(isolation)
	unlock := s.lock()
	early.send(sql)
	s.awaitBlocked(1)
	s.client().run("INSERT INTO u VALUES (1)")
	late.send(sql)
	s.awaitBlocked(2)
	unlock()
	allGet(t, []client{early}, "0")
	allGet(t, []client{late}, "1")
	early.want(sql, "hit", "1")
}

func TestLostReplyToCommitEndsEntries(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	s := serveOn(t, pg, enabled)
	// A commit that waits for an absent standby is durable, but gets no reply.
	s.direct("ALTER ROLE postgres SET synchronous_commit = local")
	s.direct("ALTER SYSTEM SET synchronous_standby_names = 'absent'")
	rig.Must(t, pg.Stop(t.Context()))
	rig.Must(t, pg.Start(t.Context()))
	reader, writer := s.client(), s.client("synchronous_commit=on")
	reader.warm(readT)
	writer.run("BEGIN; UPDATE t SET v = 'b'")
	writer.send("COMMIT")
	s.await("count(pg_terminate_backend(pid)) = 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
	_, _ = writer.finish()
	reader.await(readT, "", "b")
}

func TestProjectsOfOneDatabaseInvalidateEachOther(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	s.Daemon = rig.Start(t, s.project("shop", enabled)+s.project("office", ""))
	c := s.client()
	c.warm(readT)
	s.clientOf("office").run("UPDATE t SET v = 'b'")
	c.want(readT, "miss", "b")
}

func TestEntriesDoNotSurviveAChangeOfUpstream(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	s.client().warm(readT)
	s.database = s.pg.Database(t, tables, "UPDATE t SET v = 'moved'")
	s.Configure(t, s.project("shop", enabled))
	s.Admin(t, "POST", "/v1/reload", nil)
	s.client().want(readT, "miss", "moved")
}

const listener = "FROM pg_stat_activity WHERE datname = current_database() AND usename = 'app' AND application_name LIKE 'pgbeamd%listen%'"

func TestNotifyInvalidatesFromOutside(t *testing.T) {
	t.Parallel()
	s := serve(t, enabled)
	c := s.client()
	c.want(readT, "miss", "a")
	c.want("TABLE u", "miss", "")
	s.direct("UPDATE t SET v = 'b'")
	c.want(readT, "hit", "a")
	s.direct("NOTIFY pgbeam_invalidate, 'public.t'")
	c.await(readT, "hit", "b")
	c.want("TABLE u", "hit", "")
	s.direct("INSERT INTO u VALUES (1); NOTIFY pgbeam_invalidate")
	c.await("TABLE u", "hit", "1")

	c.warm(readT)
	s.direct("UPDATE t SET v = 'unheard'")
	s.await("count(pg_terminate_backend(pid)) = 1 " + listener)
	c.await(readT, "hit", "unheard")
	s.direct("UPDATE t SET v = 'heard'; NOTIFY pgbeam_invalidate, 't'")
	c.await(readT, "hit", "heard")
}

func TestNothingListensWhileNothingIsCached(t *testing.T) {
	t.Parallel()
	s := serve(t, "")
	s.client().want(readT, "bypass", "a")
	s.await("count(*) = 0 " + listener)
}

func TestHitsGoOnWhileTheDatabaseIsDown(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	s := serveOn(t, pg, enabled)
	c := s.client()
	c.warm(readT)
	s.direct("UPDATE t SET v = 'b'")
	rig.Must(t, pg.Crash(t.Context()))
	s.AwaitLog(t, "cannot listen")
	c.want(readT, "hit", "a")
}

func TestEntriesAndTheListenerSurviveSleep(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	for _, mode := range []string{"writes", "stream"} {
		s := serveOn(t, pg, enabled+service+fmt.Sprintf("cache.invalidate = %q\nwake = {driver = 'command', start = %s, stop = %s}",
			mode, list(pg.StartCommand()), list(pg.StopCommand())))
		c := s.client()
		c.warm(readT)
		s.Admin(t, "POST", "/v1/projects/shop/sleep", nil)
		rig.Eventually(t, "PostgreSQL to stop", func() bool { return !pg.Running() })
		if c.want(readT, "hit", "a"); pg.Running() {
			t.Fatal("a hit woke the database")
		}
		c.run("SELECT random()")
		s.await("count(*) = 1 " + listener)
		c.await("TABLE u", "hit", "") // its miss waits until LISTEN is in force
		c.warm(readT)
		s.direct("UPDATE t SET v = 'b'; NOTIFY pgbeam_invalidate, 't'")
		c.await(readT, "hit", "b")
		s.Kill(t)
	}
}

// list writes a TOML array.
func list(words []string) string {
	text := "["
	for _, word := range words {
		text += strconv.Quote(word) + ","
	}
	return text + "]"
}
