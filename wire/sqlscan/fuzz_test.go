package sqlscan

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func corpus() (all []string) {
	for _, cases := range []map[string]string{traitCases, nameCases, statementCases, effectCases, cutCases} {
		all = append(all, slices.Sorted(maps.Keys(cases))...)
	}
	return all
}

func TestNormalize(t *testing.T) {
	const sql = "; SELECT a,\n  'secret' /* c */ FROM t WHERE b=-1 AND c = $1;; SELECT\"x\"'y';"
	expect(t, sql, Normalize([]byte(sql), Dialect{}), `SELECT a, $1 FROM t WHERE b=$2 AND c = $3; SELECT "x" $4`)
	long := Normalize([]byte("SELECT "+strings.Repeat("é, ", maxNormalized)), Dialect{})
	if len(long) > maxNormalized+len("…") || !strings.HasSuffix(long, "…") || !utf8.ValidString(long) {
		t.Errorf("long text became %d bytes that end in %q", len(long), long[len(long)-8:])
	}
}

// Cache rules are stored as normalized text.
func TestNormalizedTextKeepsItsShape(t *testing.T) {
	for _, sql := range corpus() {
		normal := Normalize([]byte(sql), Dialect{})
		expect(t, sql, Normalize([]byte(normal), Dialect{}), normal)
		if s := scan(sql); s.Traits&^NeedsCatalog == Reads && !strings.Contains(sql, "current_setting") && s.Shape != scan(normal).Shape {
			t.Errorf("%q and %q differ in shape", sql, normal)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, sql := range corpus() {
		f.Add(sql, false, true)
	}
	f.Fuzz(func(t *testing.T, sql string, shiftJIS, conforming bool) {
		d := DialectOf(map[bool]string{false: "UTF8", true: "SJIS"}[shiftJIS], conforming)
		s := scanIn(sql, d)
		at := 0
		for _, st := range s.Statements {
			if st.Span.Start < at || st.Span.End <= st.Span.Start || st.Span.End > len(sql) {
				t.Fatalf("span %v after offset %d", st.Span, at)
			}
			at = st.Span.End
		}
		if normal := Normalize([]byte(sql), d); !utf8.ValidString(normal) {
			t.Fatalf("normalized to %q", normal)
		}
		new(Scan).ReadBody([]byte(sql), d)
		if shiftJIS {
			return // broken characters could swallow the edge of a cut
		}
		bare := scanIn(strip(sql, s.Cuts), d)
		if bare.Shape != s.Shape || names(bare) != names(s) || statementsOf(bare) != statementsOf(s) {
			t.Fatalf("without annotations it reads differently: %q", strip(sql, s.Cuts))
		}
	})
}
