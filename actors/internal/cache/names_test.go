package cache

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

func TestTablesNamed(t *testing.T) {
	for text, names := range map[string][]string{
		"":                     nil,
		" * ":                  nil,
		"caf\xe9":              nil,
		"Orders":               {"Orders", "orders"},
		"public.orders, users": {"orders", "users"},
		`s."A.b,""c"`:          {`A.b,"c`},
		"odd.name":             {"odd.name", "name"},
	} {
		got := tablesNamed(text)
		if (got == nil) != (names == nil) || slices.Contains(got, sqlscan.TableID("public")) {
			t.Errorf("%q names %x", text, got)
		}
		for _, name := range names {
			if !slices.Contains(got, sqlscan.TableID(name)) {
				t.Errorf("%q does not name %q", text, name)
			}
		}
	}
}

func FuzzTablesNamed(f *testing.F) {
	f.Add(`a."b`)
	f.Fuzz(func(t *testing.T, name string) {
		tablesNamed(name)
		quoted := `s."` + strings.ReplaceAll(name, `"`, `""`) + `"`
		if utf8.ValidString(name) && !slices.Contains(tablesNamed(quoted), sqlscan.TableID(name)) {
			t.Errorf("%s does not name its table", quoted)
		}
	})
}
