package settings

import (
	"encoding/hex"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Restoring one set over another, and reading it back, must give that set: under
// every encoding, quoting rule and role that the one before left behind.
func TestRestoreAndReadBackAgreeWithPostgreSQL(t *testing.T) {
	pg := localpg.Shared(t)
	conn, err := pgconn.Connect(t.Context(), pg.URL("app", pg.Database(t)))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	choices := map[string][]string{
		"client_encoding": {"LATIN1", "SJIS"}, "standard_conforming_strings": {"off"}, "role": {"reader"},
		"search_path": {`"My Schema",public`, ""}, "work_mem": {"9MB"}, "statement_timeout": {"1min"},
		"timezone": {"Asia/Tokyo"}, "app.text": {`it's \ é 表`, "'); SELECT 1/0; --"},
	}
	random, held := rand.New(rand.NewPCG(1, 2)), Values{}
	for range 60 {
		want := map[string]string{"app.text": ""}
		for _, name := range slices.Sorted(maps.Keys(choices)) {
			if i := random.IntN(len(choices[name]) + 1); i > 0 {
				want[name] = choices[name][i-1]
			}
		}
		if _, err := conn.Exec(t.Context(), strings.Join(Restore(held, Of(want)), ";")).ReadAll(); err != nil {
			t.Fatal(err)
		}
		held = Of(want)
		reading := Read(held, Touched{builtIn: true})
		results, err := conn.Exec(t.Context(), strings.Join(reading.Statements(), ";")).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		for _, result := range results {
			for _, row := range result.Rows {
				name, _ := hex.DecodeString(string(row[1]))
				value, _ := hex.DecodeString(string(row[2]))
				reading.Row(string(row[0]), string(name), string(value))
			}
		}
		if got, _, movable := reading.Result(Values{}, "app", false); got != held || !movable {
			t.Fatalf("read %q, want %q", got.Map(), want)
		}
	}
}

func TestKeysLeaveOutWhatCannotMatter(t *testing.T) {
	with := func(name, value string) *Profile { return AtLogin([]login.Setting{{Name: name, Value: value}}, nil) }
	plain, named, tenant, zoned := AtLogin(nil, nil), with("application_name", "a"), with("app.tenant", "1"), with("timezone", "CET")
	if string(named.ResultKey) != string(plain.ResultKey) || string(named.FullKey) == string(plain.FullKey) {
		t.Error("application_name matters only to a query that reads settings")
	}
	if string(tenant.ResultKey) == string(plain.ResultKey) || tenant.ParseKey != plain.ParseKey {
		t.Error("a custom setting changes results, and not statements")
	}
	if zoned.ParseKey == plain.ParseKey {
		t.Error("the time zone changes what a literal means")
	}
}

func TestVariables(t *testing.T) {
	for value, want := range map[string]time.Duration{"90": 90 * time.Second, "0.5": 500 * time.Millisecond, "5min": 5 * time.Minute, "2 h": 2 * time.Hour} {
		if got, ok := parseTTL(value); !ok || got != want {
			t.Errorf("%q is %v", value, got)
		}
	}
	for _, bad := range [][3]string{{ttlName, "-1", "22023"}, {ttlName, "soon", "22023"}, {cacheName, "maybe", "22023"}, {"pgbeam.cahce", "on", "42704"}} {
		if err := Check(bad[0], bad[1]); err == nil || err.Code != bad[2] {
			t.Errorf("%v: got %v", bad, err)
		}
	}
}
