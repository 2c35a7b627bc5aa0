package sqlscan

import (
	"slices"
	"testing"
	"time"
)

func strip(sql string, cuts []Span) string {
	for _, cut := range slices.Backward(cuts) {
		sql = sql[:cut.Start] + sql[cut.End:]
	}
	return sql
}

func TestHints(t *testing.T) {
	for comment, want := range map[string]Hints{
		"/* @pgbeam:cache */":                          {Cache: true},
		"/*@pgbeam:cache maxAge=300\n swr=0*/":         {Cache: true, HasMaxAge: true, MaxAge: 300 * time.Second, HasSWR: true},
		"-- @PgBeam:Cache maxage=0.25":                 {Cache: true, HasMaxAge: true, MaxAge: 250 * time.Millisecond},
		"/* @pgbeam:cache noCache *//*@pgbeam:cache*/": {NoCache: true},
		"/* @pgbeam:noCache */":                        {NoCache: true},
		"/* @pgbeam:replica @pgbeam:cache */":          {Replica: true, Cache: true},
	} {
		want.Annotated = true
		if s := scan("SELECT 1 " + comment); s.Hints != want || len(s.Warnings) != 0 {
			t.Errorf("%s: got %+v %q, want %+v", comment, s.Hints, s.Warnings, want)
		}
	}
}

func TestMalformedAnnotationsOnlyWarn(t *testing.T) {
	for _, content := range []string{"", "cach", "cache maxAge", "cache maxAge=-1", "cache swr=1s", "cache ttl=1", "cache maxAge=99999999999999999999", "replica swr=1"} {
		if s := scan("/* @pgbeam:" + content + " */ SELECT 1"); s.Hints != (Hints{Annotated: true}) || len(s.Warnings) != 1 {
			t.Errorf("%q: got %+v %q", content, s.Hints, s.Warnings)
		}
	}
}

var cutCases = map[string]string{
	"/* @pgbeam:cache */\n SELECT 1":                  "SELECT 1",
	"SELECT /* @pgbeam:cache */ /*@pgbeam:replica*/1": "SELECT 1",
	"SELECT 1;/* @pgbeam:cache */ ":                   "SELECT 1;",
	"SELECT/* @pgbeam:cache */  1":                    "SELECT 1",
	"SELECT 1-/* @pgbeam:cache */-1":                  "SELECT 1-/**/-1",
	"SELECT 'a'\n/* @pgbeam:cache */ 'b'":             "SELECT 'a'\n/**/ 'b'",
	"SELECT-- @pgbeam:cache\n1":                       "SELECT\n1",
}

func TestCuts(t *testing.T) {
	for sql, want := range cutCases {
		expect(t, sql, strip(sql, scan(sql).Cuts), want)
	}
}

func TestQuotedAnnotationsAreText(t *testing.T) {
	s := scan(`SELECT '/* @pgbeam:cache */', "/* @pgbeam:cache */" /* not /* @pgbeam:cache */ */; DO $$/* @pgbeam:cache */$$`)
	if s.Hints != (Hints{}) || len(s.Cuts) != 0 {
		t.Fatalf("got %+v, cuts %v", s.Hints, s.Cuts)
	}
}
