package sqlscan

import (
	"fmt"
	"testing"
)

func block(statements string) string { return "DO $do$BEGIN " + statements + "; END$do$" }

// Each answer lists the effects, then the settings; a local one ends in "!".
var effectCases = map[string]string{
	"SELECT 'set_config(', pg_advisory_lock, pg_advisory_xact_lock(1)": "",
	"UPDATE t SET a = 1; SET TRANSACTION READ ONLY; UNLISTEN *":        "",
	"SELECT pg_advisory_unlock_all(); CLOSE ALL; RESET ALL":            "Sets|Releases",
	"SET a.b = 1; SET LOCAL c = 1; RESET a.b":                          "Sets|SetsLocal a.b c!",
	"SET seed = 0.5":      "Sets|Opaque seed",
	"SELECT setseed(0.5)": "Opaque",
	"LOAD 'x'":            "Opaque",
	"SELECT pg_catalog.\"pg_try_advisory_lock\"(1)":      "AdvisoryLock",
	"SELECT (5).pg_advisory_lock":                        "AdvisoryLock",
	"SELECT nextval('q'), lastval(), pg_notify('a','b')": "Notifies|AdvancesSequence|ReadsSequence",
	"SELECT 1 INTO TEMP x":                               "Temp",
	"CREATE TABLE pg_temp.x ()":                          "Temp",
	"DECLARE c CURSOR WITH HOLD FOR SELECT 1":            "HeldCursor",
	"DECLARE c CURSOR WITHOUT HOLD FOR SELECT 1":         "",
	"PREPARE q AS SELECT set_config('a.b', $1, false)":   "Sets|Prepares a.b",
	"PREPARE q AS SELECT set_config($1, $2, false)":      "Sets|Prepares|Opaque",
	"UPDATE pg_settings SET setting = '1'":               "Sets ?",
	"ALTER ROLE u SET a.b = 1":                           "",

	"SELECT pg_catalog.set_config('Search_Path', '', false)":              "Sets search_path",
	"SELECT set_config('a.b'::text, f(1, 2), 't'::bool)":                  "SetsLocal a.b!",
	"SELECT set_config(CAST($2 AS varchar), $1, $3)":                      "Sets $2",
	"SELECT set_config('a.b', 'x', true AND false)":                       "Sets a.b",
	"SELECT set_config('a.b', set_config('c.d', 'x', false), true)":       "Sets|SetsLocal a.b! c.d",
	"SELECT set_config('a.' || k, v, true) FROM t":                        "SetsLocal",
	"SELECT set_config('a.' || k, v, false) FROM t":                       "Sets|Opaque",
	"SELECT set_config(lower('A.b'), 'x', false)":                         "Sets|Opaque",
	"SELECT set_config('a.bcd'::varchar(3), 'x', false)":                  "Sets|Opaque",
	"SELECT set_config(name, 'x', false) FROM t":                          "Sets|Opaque ?",
	"SELECT set_config(name, 'x', false) FROM pg_settings WHERE name='y'": "Sets ?",

	"DO LANGUAGE plperl 'x'":                                      "Opaque",
	"DO 'BEGIN SET a.b = ''x''; END' LANGUAGE plpgsql":            "Sets a.b",
	"DO $$<<l>> DECLARE load int; set int; BEGIN load = 1; END$$": "",
	"DO $$#variable_conflict error\nBEGIN LISTEN c; END$$":        "Listens",
	block("UNLISTEN *"):                                           "Listens",
	block("IF a THEN SET a.b = 1; ELSIF CASE WHEN x THEN load END THEN SET c.d = 1; ELSE SET e.f = 1; END IF"): "Sets a.b c.d e.f",
	block("<<l>> FOR r IN SELECT 1 LOOP SET a.b = 1; END LOOP l; EXCEPTION WHEN others THEN RESET c.d"):        "Sets a.b c.d",
	block("x := set_config($1, 'x', false)"):                          "Sets|Opaque",
	block("RAISE NOTICE 'SET a.b = 1'"):                               "",
	block("GRANT EXECUTE ON FUNCTION f TO u"):                         "",
	block("CREATE TRIGGER g AFTER INSERT ON t EXECUTE FUNCTION f()"):  "Temp",
	block("EXECUTE 'SET a.b = 1'"):                                    "Sets a.b",
	block("EXECUTE 'SET ' || 'a.b = ' || quote_literal(x || 'y')"):    "Sets a.b",
	block("EXECUTE format('SET a.b = %L', x)"):                        "Sets a.b",
	block("EXECUTE format('SET a.%1$I = 1', x)"):                      "Sets|Opaque",
	block("EXECUTE 'SET LOCAL ' || x"):                                "SetsLocal",
	block("EXECUTE format('SELECT set_config(%L, ''x'', false)', x)"): "Sets|Opaque",
	block("EXECUTE format('SELECT %s', 'pg_advisory_lock(1)')"):       "AdvisoryLock",
	block("EXECUTE 'SELECT 1 FROM ' || t INTO x USING 'LISTEN c'"):    "",
	block("FOR r IN EXECUTE 'SELECT lastval()' LOOP NULL; END LOOP"):  "ReadsSequence",
	block("EXECUTE x"): "Opaque",
	block("RETURN QUERY EXECUTE format('%s 1', x)"): "Opaque",
	block("EXECUTE 'SELECT 1; ' || x"):              "Opaque",
}

func TestEffects(t *testing.T) {
	for sql, want := range effectCases {
		s := scan(sql)
		got := s.Effects.String()
		for _, set := range s.Settings {
			got += " " + string(set.Name)
			if set.Name == nil && set.Param == 0 {
				got += "?"
			}
			if set.Param > 0 {
				got += fmt.Sprint("$", set.Param)
			}
			if set.Local {
				got += "!"
			}
		}
		expect(t, sql, got, want)
	}
}

func TestDefinitionsDoNotRun(t *testing.T) {
	for sql, want := range map[string]string{
		"CREATE FUNCTION f() RETURNS void SET a.b = 1 LANGUAGE sql AS 'SELECT 1'":               "",
		"CREATE OR REPLACE FUNCTION f() RETURNS void AS $$BEGIN SET a.b = 1; END$$ LANGUAGE x":  "Sets",
		"CREATE PROCEDURE p() BEGIN ATOMIC SELECT 1; SELECT pg_advisory_lock(1); END":           "AdvisoryLock",
		"CREATE FUNCTION f() RETURNS bigint RETURN nextval('q')":                                "AdvancesSequence",
		"CREATE FUNCTION nextval() RETURNS TABLE (a int) AS 'BEGIN EXECUTE x; END' LANGUAGE pl": "Opaque",
		"CREATE VIEW v AS SELECT pg_advisory_lock(1)":                                           "AdvisoryLock",
		"CREATE TABLE x (a int DEFAULT nextval('q'))":                                           "AdvancesSequence",
	} {
		s := scan(sql)
		expect(t, sql, s.Defines, want)
		expect(t, sql, s.Effects, "Temp")
		expect(t, sql, s.Traits&^NeedsCatalog, "DDL")
	}
}

func TestReadBody(t *testing.T) {
	var s Scan
	s.ReadBody([]byte("DECLARE n int := f(); BEGIN UPDATE t SET a = n; NOTIFY c; RETURN NEW; END"), Dialect{})
	expect(t, "names", names(&s), "f:Function|Guessed t:Updated|Guessed =:Operator")
	expect(t, "traits", s.Traits, "Writes|NeedsCatalog")
	expect(t, "effects", s.Effects, "Notifies")
}
