package sqlscan

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func scan(sql string) *Scan { return scanIn(sql, Dialect{}) }

func scanIn(sql string, d Dialect) *Scan {
	var s Scan
	s.Read([]byte(sql), d)
	return &s
}

func expect(t *testing.T, sql string, got any, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("%s\n got: %s\nwant: %s", sql, text, want)
	}
}

var traitCases = map[string]string{
	"":                                                            "",
	" ; /* c */ ;":                                                "",
	"SELECT 1":                                                    "Reads",
	"(values (1)); TABLE t":                                       "Reads",
	"SELECT 1; SHOW x":                                            "Introspects",
	"SELECT 'update t', \"insert\", t.for":                        "Reads",
	"SELECT update, share, key FROM t":                            "Reads",
	"SELECT 1 AS into, 2 AS delete FROM t":                        "Reads",
	"SELECT substring(a FROM 1 FOR 2)":                            "Reads",
	"SELECT * FROM t FOR UPDATE":                                  "Locks",
	"SELECT * FROM t FOR KEY SHARE":                               "Locks",
	"SELECT (SELECT 1 FROM t FOR NO KEY UPDATE OF t)":             "Locks",
	"SELECT 1 INTO x":                                             "DDL",
	"WITH d AS (DELETE FROM t RETURNING 1) TABLE d":               "Writes",
	"WITH d AS (SELECT 1) UPDATE t SET a = 1":                     "Writes",
	"EXPLAIN ANALYZE INSERT INTO t VALUES (1)":                    "Writes|Introspects",
	"COPY t (a, b) FROM STDIN (FORMAT csv)":                       "Writes|CopyIn",
	"COPY t FROM '/f'":                                            "Writes",
	"COPY t TO STDOUT":                                            "",
	"COPY (DELETE FROM t RETURNING *) TO STDOUT":                  "Writes",
	"TRUNCATE t":                                                  "Writes",
	"LOCK t":                                                      "Locks",
	"VACUUM t; ANALYZE; FETCH 1 FROM c":                           "",
	"GRANT SELECT, UPDATE ON t TO u":                              "DDL|Rights",
	"ALTER ROLE r IN DATABASE d SET x = 1":                        "DDL|Rights|Defaults",
	"DROP DATABASE d":                                             "DDL|Rights|Vacates",
	"ALTER USER MAPPING FOR u SERVER s OPTIONS (SET a 'b')":       "DDL",
	"CREATE VIEW v AS SELECT current_date, 'now'":                 "DDL",
	"COMMIT PREPARED 'x'":                                         "Writes|DDL",
	"BEGIN":                                                       "Control|LeavesOpen",
	"START TRANSACTION; SAVEPOINT a; END":                         "Control|Commands",
	"COMMIT AND CHAIN":                                            "Control|LeavesOpen",
	"ROLLBACK WORK AND NO CHAIN":                                  "Control",
	"BEGIN; SELECT 1":                                             "LeavesOpen",
	"BEGIN; PREPARE TRANSACTION 'x'":                              "Control",
	"SELECT CURRENT_DATE":                                         "Reads|Clock",
	"SELECT ' NOW '::date":                                        "Reads|Clock",
	"SELECT E'to\\144ay 10:00'":                                   "Reads|Clock",
	"SELECT 'snow', 'known'":                                      "Reads",
	"SELECT current_setting('app.tenant', true)":                  "Reads",
	"SELECT current_setting('port')":                              "Reads|Introspects",
	"SELECT current_setting('TimeZone')":                          "Reads",
	"SELECT t.xmax FROM t":                                        "Reads|Introspects",
	"EXPLAIN ANALYZE CREATE TABLE x AS SELECT execute y":          "DDL|Introspects",
	"SELECT current_setting($1)":                                  "Reads|Introspects",
	"EXECUTE q(1)":                                                "Commands|Dynamic",
	"DO $$BEGIN SELECT 1 INTO x; END$$":                           "",
	"DO $$BEGIN DELETE FROM t; END$$":                             "Writes",
	"DO $$BEGIN EXECUTE 'DROP TABLE ' || t; END$$":                "DDL|Dynamic",
	"DO $$BEGIN OPEN c FOR UPDATE t SET a = 1 RETURNING a; END$$": "Writes",
	"DO $$DECLARE comment text; BEGIN comment := CASE WHEN a THEN comment ELSE analyse END; END$$": "",
}

func TestTraits(t *testing.T) {
	for sql, want := range traitCases {
		expect(t, sql, scan(sql).Traits&^NeedsCatalog, want)
	}
}

var nameCases = map[string]string{
	"SELECT 1, $1::int, date '2020-01-01'":                    "",
	"SELECT random, count(*) FROM t":                          "count:Function t:Relation",
	`SELECT * FROM s.A, "B""" b, ONLY (c) WHERE x IN (y, z)`:  `a:Relation B":Relation c:Relation`,
	"SELECT FROM (a JOIN b USING (x, y)) LEFT JOIN c ON p, d": "a:Relation b:Relation c:Relation d:Relation",
	"SELECT FROM a, LATERAL f(x) g(y), (TABLE b) s, c":        "a:Relation f:Function g:Function|Guessed b:Relation c:Relation",
	"SELECT FROM ROWS FROM (f(), g()) WITH ORDINALITY, a":     "f:Function g:Function a:Relation",
	"SELECT extract(day FROM x), y IS DISTINCT FROM z":        "",
	"SELECT 1 AS as FROM a":                                   "a:Relation",
	"SELECT 1 distinct FROM a":                                "a:Relation",
	"SELECT FROM a ORDER BY x, f(y)":                          "a:Relation f:Function",
	"SELECT FROM update, values, key, set":                    "update:Relation values:Relation key:Relation set:Relation",
	"WITH RECURSIVE a AS (TABLE b), c AS (TABLE a) TABLE c":   "a:Relation|Declared b:Relation c:Relation|Declared",
	"SELECT x IS JSON WITH UNIQUE KEYS, f()":                  "f:Declared f:Function|Guessed",
	"SELECT t.a, (1).g, x::d, CAST(y AS e), x <-> y":          "a:Attribute g:Function|Guessed d:Type e:Type <->:Operator",
	"SELECT a=-1, a * b, a != b, a LIKE b":                    "=:Operator *:Operator <>:Operator ~~:Operator",
	"SELECT FROM information_schema.tables":                   "tables:Relation|System",
	`SELECT FROM U&"d\0061t!+000061", U&"!0062" UESCAPE '!'`:  "dat!+000061:Relation b:Relation",
	"SELECT 1from t": "t:Relation",
	"INSERT INTO t (a, b) VALUES (1, 2), (3, f())":              "t:Inserted f:Function",
	"INSERT INTO t TABLE u ON CONFLICT DO UPDATE SET a=1,b=2":   "t:Inserted|Updated u:Relation =:Operator",
	"UPDATE ONLY t SET a = DEFAULT, b = 2 FROM u, v":            "t:Inserted|Updated =:Operator u:Relation v:Relation",
	"DELETE FROM t x USING u, v RETURNING a, b":                 "t:Deleted u:Relation v:Relation",
	"MERGE INTO t USING u ON p WHEN MATCHED THEN DELETE":        "t:Inserted|Updated|Deleted u:Relation",
	"TRUNCATE TABLE ONLY a, s.b *, c CASCADE":                   "a:Truncated b:Truncated c:Truncated",
	"REFRESH MATERIALIZED VIEW CONCURRENTLY s.m":                "m:Truncated",
	"COPY s.t (a) TO STDOUT":                                    "t:Relation",
	"CREATE TRIGGER g AFTER INSERT ON t EXECUTE FUNCTION f()":   "f:Stored|Guessed",
	"COPY t FROM STDIN (FORMAT csv, FORCE_NULL (a)) WHERE f(a)": "t:Inserted f:Function",
	"COPY (TABLE t) TO STDOUT (FORCE_QUOTE (a))":                "t:Relation",
	"CALL p(1)":                               "p:Function",
	"CREATE TABLE x (a int DEFAULT f())":      "",
	"CREATE TABLE x (a) AS SELECT f() FROM v": "f:Function v:Relation",
	"DO 'BEGIN PERFORM f(); END'":             "f:Function|Guessed",
	"TABLE " + strings.Repeat("é", 40):        strings.Repeat("é", 31) + ":Relation",
}

func names(s *Scan) string {
	var all []string
	for _, n := range s.Names {
		all = append(all, fmt.Sprintf("%s:%v", n.Text, n.Roles))
	}
	return strings.Join(all, " ")
}

func TestNames(t *testing.T) {
	for sql, want := range nameCases {
		expect(t, sql, names(scan(sql)), want)
	}
}

var statementCases = map[string]string{
	"SET Work_Mem = '8MB'; set local a.\"B\" to on":                                                  "Set work_mem=8MB; Set local a.b=on",
	"SET SESSION x = -1.5; SET x = a, b; SET x TO DEFAULT":                                           "Set x=-1.5; Set x; Reset x",
	"SET x = ''; SET x FROM CURRENT":                                                                 "Set x=; Set x",
	"SET session.id = 1; SET local TO 2; SET time.zone=3":                                            "Set session.id=1; Set local=2; Set time.zone=3",
	"SET TIME ZONE 'UTC'; SET LOCAL TIME ZONE LOCAL":                                                 "Set timezone=UTC; Reset local timezone",
	"SET NAMES 'UTF8'; SET NAMES; SET SCHEMA 's'":                                                    "Set client_encoding=UTF8; Reset client_encoding; Set search_path=s",
	"SET ROLE R; SET ROLE TO NONE; RESET ROLE":                                                       "Set role=r; Set role=none; Reset role",
	"SET SESSION AUTHORIZATION u; RESET SESSION AUTHORIZATION":                                       "Set session_authorization=u; Reset session_authorization",
	"SET LOCAL SESSION AUTHORIZATION DEFAULT":                                                        "Reset local session_authorization",
	"SET XML OPTION DOCUMENT; RESET TIME ZONE; RESET ALL":                                            "Set xmloption=document; Reset timezone; Reset",
	"SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY":                                           "Set default_transaction_isolation",
	"SET TRANSACTION READ ONLY; SET CONSTRAINTS ALL DEFERRED":                                        "Other; Other",
	"SHOW pgbeam.Cache; SHOW work_mem; SHOW ALL":                                                     "Show pgbeam.cache; Other; Other",
	"SET x = E'a\\n\\x41\\u00e9' -- c\n '\\''":                                                       "Set x=a\nAé'",
	`SET x = U&'\D83D\DE00''\\'; SET x = $a$ $$ $a$`:                                                 `Set x=😀'\; Set x= $$ `,
	"PREPARE Q(int) AS SELECT $1; EXECUTE \"Q\"(1)":                                                  "Prepare q; Execute Q",
	"EXPLAIN (ANALYZE) EXECUTE q; CREATE TABLE x AS EXECUTE r":                                       "Execute q; Execute r",
	"DEALLOCATE PREPARE s; DEALLOCATE prepare; DEALLOCATE ALL":                                       "Deallocate s; Deallocate prepare; Deallocate",
	`DEALLOCATE "all"; DEALLOCATE; LISTEN`:                                                           "Deallocate all; Other; Other",
	"DISCARD ALL; DISCARD SEQUENCES; DISCARD TEMP":                                                   "DiscardAll; DiscardSequences; Other",
	`LISTEN "A b"; UNLISTEN C; UNLISTEN *`:                                                           "Listen A b; Unlisten c; Unlisten",
	"SAVEPOINT a; RELEASE savepoint; ROLLBACK TO SAVEPOINT a":                                        "Savepoint a; Release savepoint; RollbackTo a",
	"BEGIN; ABORT; END; ROLLBACK PREPARED 'x'":                                                       "Begin; Rollback; Commit; Other",
	"SELECT ';', \";\", $$;$$ /* ; /* ; */ ; */ -- ;\r; BEGIN":                                       "Other; Begin",
	"SELECT a$$; BEGIN; SELECT $$":                                                                   "Other; Begin; Other",
	"SELECT 1 +/* ; */ 2 *-- ;\n 3; BEGIN":                                                           "Other; Begin",
	"SELECT E'a'\n'\\'; BEGIN; --'":                                                                  "Other",
	"SELECT 'a\\'; BEGIN; --'":                                                                       "Other; Begin",
	"CREATE RULE r AS ON INSERT TO t DO (NOTIFY a; NOTIFY b); BEGIN":                                 "Other; Begin",
	"CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; SELECT 1; END; END": "Other; Commit",
	"DO $$BEGIN SET x = 1; COMMIT; END$$":                                                            "Other",
}

func statementsOf(s *Scan) string {
	var all []string
	for _, st := range s.Statements {
		line := st.Verb.String()
		if st.Local {
			line += " local"
		}
		if st.Name != nil {
			line += " " + string(st.Name)
		}
		if st.Value != nil {
			line += "=" + string(st.Value)
		}
		all = append(all, line)
	}
	return strings.Join(all, "; ")
}

func TestStatements(t *testing.T) {
	for sql, want := range statementCases {
		expect(t, sql, statementsOf(scan(sql)), want)
	}
}

func TestSpans(t *testing.T) {
	const sql = " ;/* a */ SELECT 1 -- b\n;; SET x = 'y' "
	var got []string
	for _, st := range scan(sql).Statements {
		got = append(got, sql[st.Span.Start:st.Span.End])
	}
	if want := []string{"SELECT 1", "SET x = 'y'"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestDialects(t *testing.T) {
	for _, c := range []struct {
		encoding   string
		conforming bool
		sql        string
		count      int
	}{
		{"UTF8", false, `SELECT 'a\'; BEGIN; --'`, 1},
		{"UTF8", false, `SELECT N'a\'; BEGIN; --'`, 1},
		{"UTF8", false, `SELECT X'a\'; BEGIN; --'`, 2},
		{"SJIS", true, "SELECT E'\x95\\'; BEGIN; --'", 2},
		{"SJIS", true, "SELECT E'\xb1\\'; BEGIN; --'", 1},
		{"SJIS", true, "SELECT E'\\\x95\\'; BEGIN; --'", 2},
		{"GBK", false, "SELECT '\xb1\\'; BEGIN; --'", 2},
		{"LATIN1", true, "SELECT E'\x95\\'; BEGIN; --'", 1},
		{"BIG5", true, "SELECT \xa4[; BEGIN", 2},
		{"BIG5", true, "SELECT $\xa4\\$;$\xa4\\$", 1},
	} {
		if got := scanIn(c.sql, DialectOf(c.encoding, c.conforming)).Count; got != c.count {
			t.Errorf("%q in %s: %d statements, want %d", c.sql, c.encoding, got, c.count)
		}
	}
}

func TestChars(t *testing.T) {
	for encoding, threeChars := range map[string]string{
		"UTF8": "aé😀", "LATIN1": "a\xc3\xa9", "SJIS": "a\xb1\x95\\", "EUC_JP": "a\xa4\xa2\x8f\xb0\xa1",
		"GB18030": "a\x81\x30\x81\x30\xb0\xa1", "EUC_TW": "a\x8e\xa2\xa1\xa1\xc4\xa1",
	} {
		if n := DialectOf(encoding, true).Chars([]byte(threeChars)); n != 3 {
			t.Errorf("%s: %d characters, want 3", encoding, n)
		}
	}
}

func TestShapes(t *testing.T) {
	groups := [][]string{
		{"SELECT a FROM t WHERE b = 1", "select A\nfrom T where b=$7;", "; SELECT a /* @pgbeam:cache */ FROM t WHERE b = E'x'", "SELECT a FROM t WHERE b=-1.5e3"},
		{"SELECT a FROM t WHERE b = 'now'"},
		{"SELECT a FROM u WHERE b = 1"},
		{`SELECT a FROM "T" WHERE b = 1`},
		{"SELECT a FROM t WHERE b < 1"},
		{"SELECT a - 1"}, {"SELECT a 1"}, {"SELECT a; SELECT b"}, {"SELECT a SELECT b"},
		{"DO 'BEGIN PERFORM f(); END'"}, {"DO 'BEGIN PERFORM g(); END'"},
	}
	seen := map[uint64]string{}
	for _, group := range groups {
		shape := scan(group[0]).Shape
		if other, clash := seen[shape]; clash {
			t.Errorf("%q and %q have one shape", other, group[0])
		}
		seen[shape] = group[0]
		for _, sql := range group {
			if scan(sql).Shape != shape {
				t.Errorf("%q and %q differ in shape", sql, group[0])
			}
		}
	}
}

func TestBounds(t *testing.T) {
	var manyNames, manySettings strings.Builder
	for i := range maxNames + 1 {
		fmt.Fprintf(&manyNames, "SELECT f%d();", i)
		fmt.Fprintf(&manySettings, "SET a.b%d = 1;", i)
	}
	if s := scan(manyNames.String()); len(s.Names) != maxNames || s.Traits&Dynamic == 0 {
		t.Errorf("too many names: kept %d, traits %v", len(s.Names), s.Traits)
	}
	if s := scan(strings.Repeat("SELECT f();", maxStatements+1)); len(s.Names) != 1 || s.Effects != 0 || len(s.Statements) != maxStatements {
		t.Errorf("a long plain script: %d names, %d statements, effects %v", len(s.Names), len(s.Statements), s.Effects)
	}
	bodies := "SELECT 1"
	for i := range maxNesting + 1 {
		bodies = fmt.Sprintf("DO $q%d$ %s $q%[1]d$", i, bodies)
	}
	for what, sql := range map[string]string{
		"settings":    manySettings.String(),
		"statements":  strings.Repeat("BEGIN;", maxStatements) + "LISTEN c",
		"parentheses": "SELECT " + strings.Repeat("(", maxParens+1),
		"set_config":  "SELECT " + strings.Repeat("set_config('a.b', ", 10000),
		"bodies":      bodies,
	} {
		if scan(sql).Effects&Opaque == 0 {
			t.Errorf("too many %s, yet not opaque", what)
		}
	}
}

func TestReadDoesNotAllocate(t *testing.T) {
	var s Scan
	for _, sql := range corpus() {
		text := []byte(sql)
		if n := testing.AllocsPerRun(5, func() { s.Read(text, Dialect{}) }); n != 0 {
			t.Errorf("%s: %v allocations", sql, n)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	sql := []byte("SELECT abalance FROM pgbench_accounts WHERE aid = 73519;")
	var s Scan
	for b.Loop() {
		s.Read(sql, Dialect{})
	}
}
