package sqlscan

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// pieces are thrown together into values, of which PostgreSQL accepts a good part.
var (
	openers = []string{"'", "'", "E'", "e'", "U&'", `"`, `u&"`, "$$", "$a$"}
	pieces  = []string{
		"a", "B", "a", " ", ";", "''", `""`, `\\`, `\'`, `\`, "'", `"`, "$", "$$", "$a$", "--", "/*", "*/", "\n", "'\n'", "' -- '\n '",
		`\101`, `\x41`, `\u0041`, `\0041`, `\+000041`, "!0041", `\n`, "; SET a.b = ", "' UESCAPE '!", "/* @pgbeam:cache */",
	}
	gaps = []string{"", " ", "\n", "/* ; /* ' */ \" */", "-- ';\n", "/* @pgbeam:cache */", "-- @pgbeam:replica\r", ";"}
)

func randomScript(r *rand.Rand, extra []string) string {
	pick := func(from []string) string { return from[r.IntN(len(from))] }
	var sql strings.Builder
	for range 1 + r.IntN(2) {
		opener := pick(openers)
		sql.WriteString(pick(gaps) + "SET a.b =" + pick(gaps) + opener)
		for range 1 + r.IntN(5) {
			sql.WriteString(pick([]string{pick(pieces), pick(pieces), pick(extra)}))
		}
		sql.WriteString(strings.TrimLeft(opener, "EeUu&") + pick(gaps) + ";")
	}
	return sql.String()
}

// PostgreSQL must find as many statements as we do, and the same value in the last.
func TestLexerAgreesWithPostgreSQL(t *testing.T) {
	pg := localpg.Shared(t)
	conn, err := pgconn.Connect(t.Context(), pg.URL("app", pg.Database(t)))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	run := func(sql string) ([]*pgconn.Result, error) { return conn.Exec(t.Context(), sql).ReadAll() }

	r := rand.New(rand.NewPCG(1, 2))
	for encoding, characters := range map[string][]string{
		"UTF8": {"é", "😀"}, "LATIN1": {"\xe9"}, "SJIS": {"\x95\\", "\xb1", "\x83A"}, "GB18030": {"\xb1\\", "\x81\x30\x81\x30"}, "BIG5": {"\xb3\\"},
	} {
		for _, conforming := range []string{"on", "off"} {
			if _, err := run("SET backslash_quote = on; SET escape_string_warning = off;" +
				"SET client_encoding = " + encoding + "; SET standard_conforming_strings = " + conforming); err != nil {
				t.Fatal(err)
			}
			accepted := 0
			for range 600 {
				sql := randomScript(r, characters)
				results, err := run(sql)
				if err != nil {
					continue
				}
				accepted++
				s := scanIn(sql, DialectOf(encoding, conforming == "on"))
				if _, err := run(strip(sql, s.Cuts)); err != nil {
					t.Fatalf("%s %q without annotations: %v", encoding, sql, err)
				}
				shown, err := run("SHOW a.b")
				if err != nil {
					t.Fatal(err)
				}
				got, want := string(s.Statements[s.Count-1].Value), string(shown[0].Rows[0][0])
				if s.Count != len(results) || got != want && (encoding == "UTF8" || !strings.Contains(sql, "0041")) {
					t.Fatalf("%s, conforming %s, %q: %d statements and %q, want %d and %q", encoding, conforming, sql, s.Count, got, len(results), want)
				}
			}
			if accepted < 50 {
				t.Errorf("%s: PostgreSQL accepted only %d scripts", encoding, accepted)
			}
		}
	}
}
