package generated

// A topic is a family of statements. Each conversation uses a few topics, so that
// their statements meet often. In a statement, {a|b} is a choice and # is a digit
// of the client's own, which keeps clients off each other's rows.
type topic struct {
	name       string
	statements []string
}

// fixtures are the objects that statements use besides t, each with the word that
// shows a need for it.
var fixtures = []struct{ word, sql string }{
	{"seen", "CREATE VIEW seen AS SELECT count(*) AS n FROM t; GRANT SELECT ON seen TO PUBLIC"},
	{"side", "CREATE SCHEMA side; CREATE TABLE side.t AS SELECT 7 AS id, 'side' AS v"},
	{"'q'", "CREATE SEQUENCE q"},
	{"set_tenant", "CREATE FUNCTION set_tenant(text) RETURNS text LANGUAGE sql AS $$SELECT set_config('app.tenant', $1, false)$$"},
	{"take_lock", "CREATE FUNCTION take_lock(int) RETURNS bool LANGUAGE plpgsql AS $$BEGIN RETURN pg_try_advisory_lock($1); END$$"},
	{"put_off", "CREATE TABLE put_off(n int UNIQUE DEFERRABLE INITIALLY DEFERRED)"},
	{"scoped", "CREATE FUNCTION scoped() RETURNS text LANGUAGE sql SET work_mem = '2MB' AS $$SELECT current_setting('work_mem')$$"},
	{"halves", "CREATE PROCEDURE halves() LANGUAGE plpgsql AS $$BEGIN SET work_mem = '11MB'; COMMIT; SET work_mem = '12MB'; PERFORM 1/0; END$$"},
	{"morph", "CREATE FUNCTION morph() RETURNS text LANGUAGE sql STABLE AS $$SELECT 'plain'$$"},
}

const (
	dropFixtures = "DROP TABLE IF EXISTS t, u, put_off CASCADE; DROP SCHEMA IF EXISTS side CASCADE; DROP SEQUENCE IF EXISTS q;" +
		"DROP ROUTINE IF EXISTS set_tenant, take_lock, scoped, halves, morph"
	resetRows = "DELETE FROM t; INSERT INTO t VALUES (1, 'a'); DELETE FROM side.t; INSERT INTO side.t VALUES (7, 'side');" +
		"DELETE FROM put_off; SELECT setval('q', 1, false)"
	// A server that an earlier client left may not have been cleaned yet.
	awaitLocks = "SELECT pg_advisory_xact_lock(1), pg_advisory_xact_lock(2)"
)

// A custom setting that a backend has ever had reads as empty and not as null, so the
// probes treat the two alike.
const probeSettings = "SELECT current_setting('work_mem'), current_setting('search_path'), current_setting('lock_timeout'), " +
	"current_setting('extra_float_digits'), coalesce(current_setting('app.tenant', true), ''), current_user"

// reads are in every conversation.
var reads = []string{
	"SELECT {1|2}",
	"SELECT * FROM t ORDER BY id",
	"SELECT v FROM t WHERE id = 1",
	"SELECT n FROM seen",
	"SELECT generate_series(1, 5)",
}

// withParameter take one integer, and are only sent in a Parse.
var withParameter = []string{
	"SELECT $1::int + {1|100}",
	"SELECT v FROM t WHERE id = $1",
	"SELECT 10 / $1::int",
}

var topics = []topic{
	{"errors", []string{
		"SELECT 1/0", "SELECT * FROM nowhere", "SELEC 1", "SELECT 10 / (3 - g) FROM generate_series(1, 5) g",
		"/* only a comment */", "SELECT 'SET work_mem = 1; LISTEN' AS \"; COMMIT\"",
	}},
	{"transactions", []string{
		"BEGIN", "BEGIN", "{COMMIT|END}", "COMMIT", "{ROLLBACK|ABORT}", "{COMMIT|ROLLBACK} AND CHAIN",
		"START TRANSACTION {READ ONLY|ISOLATION LEVEL REPEATABLE READ}", "SHOW transaction_isolation",
	}},
	{"savepoints", []string{"BEGIN", "SAVEPOINT {a|b}", "SAVEPOINT a", "ROLLBACK TO {a|b}", "RELEASE {a|b}", "COMMIT"}},
	{"writes", []string{
		"INSERT INTO t VALUES (#{0|1}, 'new')", "UPDATE t SET v = v || '!' WHERE id / 10 = #",
		"DELETE FROM t WHERE id = #{0|1} RETURNING v", "SELECT count(*) FROM t",
		"WITH gone AS (DELETE FROM t WHERE id / 10 = # RETURNING 1) SELECT count(*) FROM gone",
	}},
	{"settings", []string{
		"SET {|SESSION |LOCAL }work_mem = '{8MB|9MB|lots}'", "SET {|LOCAL }app.tenant = '{a|b|it''s}'",
		"SET search_path {= side, public|= public|= \"No Such\", side|= ''|TO DEFAULT}", "SET lock_timeout = {'1h'|0}",
		"SELECT set_config('{work_mem|app.tenant}', '{5MB|6MB}', {false|false|true})",
		"RESET {work_mem|app.tenant|search_path|ALL}", "SHOW {work_mem|search_path}", probeSettings, probeSettings,
	}},
	{"reported", []string{
		"SET {|LOCAL }TimeZone = '{Asia/Tokyo|Europe/Paris|UTC}'", "SET TIME ZONE {LOCAL|-7}", "SET DateStyle = '{German|ISO, DMY}'",
		"SET application_name = '{one|two|}'", "SET NAMES '{LATIN1|UTF8}'", "SET IntervalStyle = iso_8601",
		"SET standard_conforming_strings = {on|off}", "SET extra_float_digits = {-3|1}", "RESET {TimeZone|application_name|ALL}",
		"SET SESSION CHARACTERISTICS AS TRANSACTION {READ ONLY|READ WRITE|ISOLATION LEVEL REPEATABLE READ}",
		"SELECT to_timestamp(0), chr(233), 1 / 3::float8, make_interval(days => 1)", "SHOW {application_name|transaction_read_only}",
	}},
	{"roles", []string{
		"SET {|LOCAL }ROLE {reader|reader|NONE|other}", "RESET {ROLE|ALL|SESSION AUTHORIZATION}",
		"SELECT set_config('role', 'reader', false)", "SELECT current_user, session_user",
	}},
	{"discard", []string{"DISCARD {ALL|ALL|PLANS|TEMP|SEQUENCES}", "DEALLOCATE {s1|s2|PREPARE s1|ALL}"}},
	// EXECUTE keeps to s3, which is always a query: executing a transaction command
	// that came in a Parse can crash PostgreSQL.
	{"prepare", []string{
		"PREPARE {s1|s3|s3} AS SELECT {42|* FROM t ORDER BY id}", "EXECUTE s3", "EXECUTE s3{|(3)}", "DEALLOCATE {s1|s3|ALL}",
	}},
	{"temp", []string{
		"CREATE TEMP TABLE tmp{| ON COMMIT DROP} AS SELECT # AS n", "CREATE TEMP TABLE t(id int, v text)",
		"{SELECT # AS n INTO TEMP TABLE tmp|CREATE TABLE pg_temp.tmp(n int)}",
		"SELECT * FROM tmp", "SELECT * FROM tmp", "DROP TABLE IF EXISTS tmp", "DISCARD TEMP",
	}},
	{"advisory", []string{
		"SELECT pg_try_advisory_{lock|lock_shared|xact_lock}({1|2})", "SELECT take_lock(1)",
		"SELECT pg_advisory_unlock({1|2})", "SELECT pg_advisory_unlock_all()",
	}},
	{"cursors", []string{
		"BEGIN", "DECLARE {c|p} CURSOR {|WITH HOLD }FOR SELECT generate_series(1, 9)", "FETCH 2 FROM {c|p}", "FETCH c",
		"CLOSE {c|p|ALL}", "COMMIT",
	}},
	{"listen", []string{
		"LISTEN {x|y|\"X\"}", "LISTEN x", "UNLISTEN {x|y|*}", "NOTIFY {x|y}, '{#|again}'", "SELECT pg_notify('{x|X}', 'from #')",
	}},
	{"copy", []string{"COPY (SELECT * FROM t ORDER BY id) TO STDOUT", "COPY (SELECT 1 / (2 - g) FROM generate_series(1, 3) g) TO STDOUT"}},
	{"functions", []string{
		"SELECT set_tenant('{c|d}')", "SELECT morph()", probeSettings,
		"DO $$BEGIN {SET work_mem = '7MB'|PERFORM set_config('app.tenant', 'do', false)|RAISE NOTICE 'hello'}; END$$",
	}},
	{"sequences", []string{"SELECT nextval('q')", "SELECT nextval('q'), currval('q')"}},
	{"ddl", []string{
		"ALTER TABLE public.t {ADD w int|DROP w|ALTER v TYPE varchar(90)}", "{CREATE TABLE public.u AS SELECT #|DROP TABLE public.u}",
		"SELECT * FROM u", "TRUNCATE public.t", "{GRANT SELECT ON public.t TO|REVOKE SELECT ON public.t FROM} reader", "SELECT morph()",
		"CREATE OR REPLACE FUNCTION public.morph() RETURNS text LANGUAGE sql AS $$SELECT {'changed'|set_config('work_mem', '3MB', false)}$$",
	}},
	{"spellings", []string{
		`/* a /* nested */ comment */ set "Work_Mem" {TO|=} {8192|'8 MB'|E'9\115B'|$x$6MB$x$}`, "SET SCHEMA 'side'", `SET App."Tenant" = Mixed`,
		"SET work_mem FROM CURRENT", "UPDATE pg_settings SET setting = '3000' WHERE name = 'work_mem'", "SET client_min_messages = {error|notice}",
		"SELECT pg_catalog.set_config('App.Tenant', {NULL|''|chr(233)|'a\"b, c'}, false)", "SET bytea_output = escape", "SELECT 'a'::bytea", probeSettings,
	}},
	// These go wrong if the proxy has put a statement of its own in their transaction.
	{"first", []string{
		"VACUUM (TRUNCATE false) side.t", "BEGIN", "SET TRANSACTION {ISOLATION LEVEL REPEATABLE READ|READ ONLY|READ WRITE}",
		"SET work_mem = '{8|9}MB'", "DISCARD ALL", "COMMIT",
	}},
	{"failed-commits", []string{
		"BEGIN", "INSERT INTO put_off VALUES (#), (#)", "SET work_mem = '{8|9}MB'", "SHOW work_mem", "COMMIT", "CALL halves()", "SELECT scoped()",
	}},
	{"annotations", []string{
		"/* @pgbeam:{cache|cache maxAge=600|replica} */ SELECT {v|count(*)|nope} FROM t WHERE id = 1",
		"SELECT 'é', /* @pgbeam:cache */ {1|nope} /* @pgbeam:replica */", "SELECT '/* @pgbeam:cache */'",
		"/* @pgbeam:cache */ SELECT coalesce(current_setting('app.tenant', true), '')", "SET app.tenant = '#'",
	}},
	{"startup", []string{probeSettings, "RESET ALL", "SET work_mem = '8MB'"}},
	{"portals", nil},
	{"flush", nil},
}

var startupParameters = []string{
	"application_name={first|second}", "TimeZone=Asia/Tokyo", "extra_float_digits=2", "client_encoding=LATIN1", "user=other",
	`"options=-c {work_mem=2MB|search_path=side,public|app.tenant=start|role=reader}"`,
}
