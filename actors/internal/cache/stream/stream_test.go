package stream

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

func must[T any](t *testing.T) func(T, error) T {
	return func(v T, err error) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func await[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(time.Minute):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func eventually(t *testing.T, pg *localpg.Cluster, sql string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); pg.Value(t, "postgres", sql) != "t"; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", sql)
		}
	}
}

func connector(t *testing.T, pg *localpg.Cluster, database string) Connect {
	target := must[*login.Target](t)(login.ParseURL(pg.URL("", database)))
	return func(ctx context.Context, params map[string]string) (*login.Server, error) {
		params["database"] = database
		return login.Dial(ctx, target, target.Hosts[0], login.Credential{User: "postgres"}, params)
	}
}

func start(t *testing.T, connect Connect) (commits <-chan Commit, ended <-chan error) {
	t.Helper()
	started, reported, result := make(chan bool, 1), make(chan Commit, 100), make(chan error, 1)
	go func() {
		result <- Follow(t.Context(), connect, Hooks{func() { started <- true }, func(c Commit) { reported <- c }})
	}()
	select {
	case <-started:
	case err := <-result:
		t.Fatal(err)
	}
	return reported, result
}

func ids(names ...string) (tables []uint64) {
	for _, name := range names {
		tables = append(tables, sqlscan.TableID(name))
	}
	slices.Sort(tables)
	return tables
}

func TestCommitsNameTheirTables(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	db := pg.Database(t, `
		CREATE TABLE keyless(v text);
		CREATE SCHEMA "a: b"; CREATE TABLE "a: b"."Odd, ""é"".x"(n int);
		CREATE TABLE parted(n int) PARTITION BY LIST (n); CREATE TABLE leaf PARTITION OF parted DEFAULT;
		CREATE MATERIALIZED VIEW summary AS SELECT count(*) FROM parted`)
	commits, ended := start(t, connector(t, pg, db))

	for _, step := range []struct {
		sql  string
		want []uint64 // nil for unknown
	}{
		{"INSERT INTO keyless VALUES (repeat('x', 1000000))", ids("keyless")},
		{"UPDATE keyless SET v = E'\\nCOMMIT 1'", ids("keyless")},
		{`INSERT INTO "a: b"."Odd, ""é"".x" VALUES (1); DELETE FROM keyless`, ids(`Odd, "é".x`, "keyless")},
		{"BEGIN; INSERT INTO keyless VALUES (''); ROLLBACK; INSERT INTO parted VALUES (1)", ids("leaf")},
		{"REFRESH MATERIALIZED VIEW summary", ids("summary")},
		{"TRUNCATE parted, keyless", ids("parted", "leaf", "keyless")},
		{"REVOKE ALL ON keyless FROM app", nil},
	} {
		pg.SQL(t, db, step.sql)
		if got := await(t, commits); !slices.Equal(got.Tables, step.want) || got.Unknown != (step.want == nil) {
			t.Errorf("%s: %+v, want %x", step.sql, got, step.want)
		}
	}

	pg.SQL(t, "postgres", "CREATE TABLE elsewhere AS SELECT 1")
	position := pg.Value(t, db, "SELECT pg_current_wal_flush_lsn()")
	eventually(t, pg, "SELECT bool_and(temporary AND confirmed_flush_lsn >= '"+position+"') FROM pg_replication_slots")
	if err := pg.Stop(t.Context()); err != nil || await(t, ended) == nil {
		t.Errorf("stopping PostgreSQL under the stream: %v", err)
	}
}

func TestCommitIsReportedOnlyOnceVisible(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	db := pg.Database(t, "CREATE TABLE held(n int); CREATE TABLE free(n int)")
	connect := connector(t, pg, db)
	pg.SQL(t, db, "ALTER SYSTEM SET synchronous_standby_names = 'absent'")
	if err := pg.Stop(t.Context()); err != nil {
		t.Fatal(err)
	}
	if err := pg.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	commits, _ := start(t, connect)

	writer := must[*login.Server](t)(connect(t.Context(), map[string]string{"synchronous_commit": "on"}))
	defer writer.Conn.Close()
	go func() { _, _ = writer.Query(t.Context(), "INSERT INTO held VALUES (1)") }()
	eventually(t, pg, "SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
	pg.SQL(t, db, "SET synchronous_commit = local; INSERT INTO free VALUES (1)")
	if got := await(t, commits); !slices.Equal(got.Tables, ids("free")) {
		t.Fatalf("reported %+v while the first commit was invisible", got)
	}
	pg.SQL(t, db, "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
	if got := await(t, commits); !slices.Equal(got.Tables, ids("held")) {
		t.Errorf("reported %+v", got)
	}
}

func TestSnapshotAcrossWraparound(t *testing.T) {
	s := must[snapshot](t)(parseSnapshot("4294967290:4294967301:4294967290,4294967299"))
	for xid, want := range map[uint32]bool{math.MaxUint32: true, 4294967290: false, 3: false, 4: true, 5: false} {
		if s.sees(xid) != want {
			t.Errorf("sees(%d) = %v", xid, !want)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add(`table public."a""b": INSERT: n[integer]:1`)
	f.Add("1:2:1")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parseSnapshot(text)
		d := decoder{utf8: true}
		d.line([]byte(text))
		d.line([]byte("BEGIN 7"))
		d.line([]byte(`table s."` + strings.ReplaceAll(text, `"`, `""`) + `": DELETE: (no-tuple-data)`))
		if got, ok := d.line([]byte("COMMIT 7")); !ok || got.xid != 7 || got.Unknown || !slices.Equal(got.Tables, ids(text)) {
			t.Errorf("decoded %+v", got)
		}
	})
}
