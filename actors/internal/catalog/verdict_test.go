package catalog_test

import (
	_ "embed"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

//go:embed testdata/schema.sql
var schema string

// Each answer is what describe makes of the verdict.
var verdicts = [][2]string{
	{"SELECT 1", "cache standby"},
	{"SELECT count(*) FROM t", "cache standby reads=t"},
	{"SELECT random, t.now, t.system, t.random FROM public.t WHERE v LIKE 'a%'", "cache standby reads=t"},
	{`TABLE "odd'\name"`, `cache standby reads=odd'\name`},
	{"WITH c (n) AS MATERIALIZED (TABLE u) SELECT n FROM c GROUP BY ROLLUP (n)", "cache standby reads=u"},
	{"SELECT sum(g) FILTER (WHERE g > 1) OVER (ORDER BY (g)), left('a', 1), position('a' IN 'b') FROM generate_series(1, 2) s(g)", "cache standby"},
	{"SELECT to_char(timestamptz '2020-01-01' AT TIME ZONE 'UTC', 'YY'), timezone('UTC', at), '1'::varchar(3), json_agg(n) FROM audited GROUP BY at", "cache standby reads=audited"},
	{"TABLE parameters", "cache standby reads=parameters"},
	{"TABLE stacked", "cache standby reads=plain,stacked,t,u"},
	{"TABLE frozen", "cache standby reads=frozen"},
	{"TABLE who", "cache standby reads=who"},
	{"TABLE secured", "cache standby reads=secured,u"},
	{"TABLE tree", "cache standby reads=branch,leaf,tree,twig"},
	{"TABLE leaf", "cache standby reads=branch,leaf,tree"},
	{"TABLE elder", "cache standby reads=elder,heir"},
	{"TABLE numbered; TABLE audited", "cache standby reads=audited,numbered"},
	{"TABLE scratch", "cache primary reads=scratch"},
	{"SELECT total()", "cache standby reads=plain,stacked,t,u"},
	{"SELECT 0::member", "cache standby reads=plain,stacked,t,u"},
	{"SELECT ping(1)", "cache standby reads=log"},

	{"SELECT now()", "cache standby clock"},
	{"SELECT 'today'::date", "cache standby clock"},
	{"TABLE dated", "cache standby clock reads=dated"},
	{"TABLE late", "cache standby clock reads=late"},

	{"SELECT random(), gen_random_uuid(), clock_timestamp()", "volatile standby"},
	{"SELECT * FROM t TABLESAMPLE system (50)", "volatile standby"},
	{"TABLE sampled", "volatile standby"},
	{"SELECT 1 ### 2", "volatile standby"},
	{"SELECT roll(id) FROM t", "volatile standby"},
	{"SELECT t.luck FROM t", "volatile hint"},
	{"SELECT 1::mood", "volatile hint"},
	{"SELECT undeclared()", "volatile hint"},
	{"SELECT pg_is_in_recovery()", "volatile hint"},
	{"SELECT pg_backend_pid(), inet_server_port()", "catalog hint"},
	{"SELECT count(*) FROM pg_class", "catalog hint"},
	{"SELECT count(*) FROM information_schema.parameters", "catalog hint"},
	{"TABLE classes", "catalog hint"},
	{"TABLE port", "catalog hint"},
	{"SELECT table_to_xml('t', true, true, '')", "unknown hint"},
	{"SELECT txid_current()", "volatile primary"},
	{"SELECT lo_create(0)", "volatile primary"},
	{"SELECT pg_advisory_xact_lock(1)", "volatile primary"},
	{"SELECT last_value FROM q", "volatile primary"},
	{"SELECT * FROM t FOR UPDATE", "locking primary"},
	{"TABLE locking", "locking primary"},
	{"SHOW work_mem", "utility primary"},
	{"COPY t TO PROGRAM 'true'", "utility primary"},

	{"TABLE counting", "volatile primary AdvancesSequence"},
	{"SELECT defaulted()", "volatile primary AdvancesSequence"},
	{"SELECT login('x')", "volatile primary Sets app.user"},
	{"TABLE setter", "volatile primary Sets|SetsLocal app.b app.é"},
	{"TABLE wild_setter", "volatile primary Sets|Opaque"},
	{"CALL grab()", "utility primary AdvisoryLock"},
	{"SELECT scratchpad()", "write primary anything ddl Temp"},

	{"INSERT INTO t VALUES (2) ON CONFLICT (id) DO UPDATE SET v = 'b'", "write primary writes=t"},
	{"INSERT INTO u SELECT id FROM t", "write primary writes=u"},
	{"UPDATE plain SET v = 'b'", "write primary writes=plain,t"},
	{"INSERT INTO numbered (n) VALUES (1)", "write primary writes=numbered AdvancesSequence"},
	{"UPDATE numbered SET n = 1", "write primary writes=numbered"},
	{"UPDATE identified SET id = DEFAULT", "write primary writes=identified AdvancesSequence"},
	{"INSERT INTO queue (n) VALUES (1)", "write primary writes=queue AdvancesSequence"},
	{"INSERT INTO tree VALUES (1), (3)", "write primary writes=branch,leaf,tree,twig"},
	{"INSERT INTO twig VALUES (3)", "write primary writes=twig"},
	{"INSERT INTO elder VALUES (1)", "write primary writes=elder"},
	{"DELETE FROM elder", "write primary writes=elder,heir"},
	{"INSERT INTO owner VALUES (2)", "write primary writes=owner"},
	{"DELETE FROM owner", "write primary writes=owner,pet,toy"},
	{"TRUNCATE owner CASCADE", "write primary writes=bill,owner,pet,toy"},
	{"REFRESH MATERIALIZED VIEW frozen", "write primary writes=frozen"},
	{"UPDATE audited SET n = 2", "write primary clock writes=audited"},
	{"DELETE FROM audited", "write primary anything Notifies"},
	{"INSERT INTO ruled VALUES (1)", "write primary anything Notifies|AdvancesSequence"},
	{"SELECT liar()", "write primary anything"},
	{"DO 'BEGIN DELETE FROM u; END'", "write primary writes=u"},
	{"CREATE VIEW w AS SELECT 1 WHERE login('x') IS NULL", "write primary anything ddl Sets app.user"},
	{"GRANT SELECT ON t TO reader", "write primary anything ddl"},
	{"SELECT size('t')", "unknown primary anything unseen"},
	{"PREPARE p AS SELECT; EXECUTE p", "utility primary anything unseen"},
}

// describe spells out a verdict. Tables are left out where nobody looks at them.
func describe(v *catalog.Verdict, names map[uint64]string) string {
	words := []string{v.Uncacheable, "primary"}
	if v.Uncacheable == "" {
		words[0] = "cache"
	}
	if v.StandbySafe {
		words[1] = "standby"
	} else if v.ReadOnly {
		words[1] = "hint"
	}
	add := func(condition bool, word string) {
		if condition && !strings.HasSuffix(word, "=") {
			words = append(words, word)
		}
	}
	list := func(ids []uint64) string {
		var tables []string
		for _, id := range ids {
			if names[id] != "" {
				tables = append(tables, names[id])
			}
		}
		slices.Sort(tables)
		return strings.Join(tables, ",")
	}
	add(v.Clock, "clock")
	add(v.Uncacheable == "", "reads="+list(v.Reads))
	add(!v.WritesAnything, "writes="+list(v.Writes))
	add(v.WritesAnything, "anything")
	add(v.ChangesCatalog, "ddl")
	const unseen = sqlscan.Sets | sqlscan.Temp | sqlscan.AdvisoryLock | sqlscan.Listens
	add(v.Effects&unseen == unseen, "unseen")
	add(v.Effects&unseen != unseen && v.Effects != 0, v.Effects.String())
	return strings.Join(append(words, v.Settings...), " ")
}

const userRelations = "SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind <> 'i'"

func (h *harness) tableNames(client *login.Server) map[uint64]string {
	names := map[uint64]string{}
	for _, name := range h.column(client, userRelations) {
		names[sqlscan.TableID(name)] = name
	}
	return names
}

func TestVerdicts(t *testing.T) {
	h := start(t, localpg.Shared(t), catalog.Options{}, schema)
	client := h.client()
	names := h.tableNames(client)
	for _, c := range verdicts {
		v := h.verdict(c[0])
		if got := describe(v, names); got != c[1] {
			t.Errorf("%s\n got: %s\nwant: %s", c[0], got, c[1])
		}
		if s := scan(c[0]); s.Traits&sqlscan.NeedsCatalog != 0 && h.Lookup(s.Shape) != v {
			t.Errorf("%s: the verdict was not kept", c[0])
		}
		if !strings.HasPrefix(c[0], "COPY") {
			h.checkAgainstPostgreSQL(client, c[0], v)
		}
	}
}

// checkAgainstPostgreSQL runs sql and looks at what it really locked and wrote.
func (h *harness) checkAgainstPostgreSQL(client *login.Server, sql string, v *catalog.Verdict) {
	const changes = "SELECT relname || ' ' || n_tup_ins + n_tup_upd + n_tup_del FROM pg_stat_xact_user_tables WHERE schemaname = 'public'"
	h.column(client, "BEGIN")
	defer h.column(client, "ROLLBACK")
	if v.ReadOnly {
		h.column(client, "SET TRANSACTION READ ONLY")
	}
	before := h.column(client, changes)
	h.column(client, sql)
	for _, line := range h.column(client, changes) {
		name, _, _ := strings.Cut(line, " ")
		if !slices.Contains(before, line) && !v.WritesAnything && !slices.Contains(v.Writes, sqlscan.TableID(name)) {
			h.t.Errorf("%s wrote %s, which is not listed", sql, name)
		}
	}
	for _, name := range h.column(client, userRelations+" AND oid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid())") {
		if (v.Uncacheable == "" || v.StandbySafe) && !slices.Contains(v.Reads, sqlscan.TableID(name)) {
			h.t.Errorf("%s locked %s, which is not listed", sql, name)
		}
	}
}

func TestStandardFunctionBodies(t *testing.T) {
	h := start(t, localpg.Shared(t), catalog.Options{}, "CREATE TABLE t (id serial)")
	client := h.client()
	bodies := []string{"BEGIN ATOMIC SELECT max(id) FROM t; END", "BEGIN ATOMIC INSERT INTO t DEFAULT VALUES RETURNING id; END"}
	if version, _ := strconv.Atoi(h.column(client, "SHOW server_version_num")[0]); version < 140000 {
		bodies = []string{"AS 'SELECT max(id) FROM t'", "AS 'INSERT INTO t DEFAULT VALUES RETURNING id'"}
	}
	for i, want := range []string{"cache standby reads=t", "write primary anything AdvancesSequence"} {
		h.column(client, "CREATE OR REPLACE FUNCTION f() RETURNS int STABLE LANGUAGE sql "+bodies[i])
		h.Forget()
		if got := describe(h.verdict("SELECT f()"), h.tableNames(client)); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", bodies[i], got, want)
		}
	}
}

func TestForeignTables(t *testing.T) {
	h := start(t, localpg.Shared(t), catalog.Options{})
	h.pg.SQL(t, h.database, "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE f (n int) SERVER s")
	if v := h.verdict("TABLE f"); v.Uncacheable != "foreign" || v.StandbySafe {
		t.Errorf("read: %+v", v)
	}
	if v := h.verdict("DELETE FROM f"); !v.WritesAnything {
		t.Errorf("write: %+v", v)
	}
}

// Every built-in function without arguments that we would send to a standby must
// run there, and one that we would cache must give the primary's answer.
func TestBuiltInFunctionsOnAStandby(t *testing.T) {
	pg := localpg.Private(t, localpg.Options{})
	h := start(t, pg, catalog.Options{})
	target, err := login.ParseURL(pg.Replica(t).URL("app", h.database))
	if err != nil {
		t.Fatal(err)
	}
	standby, err := login.Dial(t.Context(), target, target.Hosts[0], h.account.Credential(), map[string]string{"database": h.database})
	if err != nil {
		t.Fatal(err)
	}
	defer standby.Close()
	primary, routed := h.client(), 0
	for _, name := range h.column(primary, "SELECT proname FROM pg_proc WHERE pronargs = 0 AND prokind = 'f' AND prorettype <> 'trigger'::regtype") {
		sql := `SELECT "` + name + `"()::text`
		v := h.verdict(sql)
		if !v.ReadOnly {
			continue
		}
		routed++
		_, err := standby.Query(t.Context(), sql)
		if refusal, ok := errors.AsType[*wire.Error](err); ok && (refusal.Code == "25006" || refusal.Code == "55000") {
			t.Errorf("a standby refuses %s: %v", name, err)
		}
		if v.Uncacheable == "" && !v.Clock && !slices.Equal(h.column(primary, sql), h.column(standby, sql)) {
			t.Errorf("%s answers differently on a standby", name)
		}
	}
	if routed < 20 {
		t.Fatalf("only %d functions were tried", routed)
	}
}
