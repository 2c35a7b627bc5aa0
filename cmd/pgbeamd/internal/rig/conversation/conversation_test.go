package conversation

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestDifferencesAreSeen(t *testing.T) {
	pg := localpg.Shared(t)
	play := func(line string) Transcript {
		p := Player{Addr: pg.Addr(), Database: "postgres", Primary: pg, Timeout: rig.Patience}
		rig.Must(t, p.Play([]string{line}))
		for i := range p.Transcript {
			p.Transcript[i].Line = ""
		}
		return p.Transcript
	}
	for what, pair := range map[string][2]string{
		"null":     {"A: SELECT ''::text", "A: SELECT NULL::text"},
		"type":     {"A: SELECT 1::int2 AS n", "A: SELECT 1::int4 AS n"},
		"message":  {"A: SELECT x", "A: SELECT y"},
		"position": {"A: SELECT x", "A: SELECT  x"},
		"status":   {"A: SET TimeZone = 'Asia/Tokyo'", "A: SET TimeZone = 'UTC'"},
		"flushed":  {`A flush run "SELECT 1"`, `A flush run "SELECT 2"`},
	} {
		first := play(pair[0])
		if difference := Difference(first, play(pair[0])); difference != "" {
			t.Errorf("%s differs from itself:\n%s", what, difference)
		}
		if Difference(first, play(pair[1])) == "" {
			t.Errorf("a different %s went unnoticed", what)
		}
	}
}

func FuzzPrintedCasesReadBack(f *testing.F) {
	f.Add("# note\ncase a pool=1 cache\nA: SELECT 1\n\ncase b\nA close")
	f.Fuzz(func(t *testing.T, text string) {
		cases, _ := Parse(text)
		for _, c := range cases {
			again, err := Parse(c.String())
			if err != nil || len(again) != 1 || strings.Join(again[0].Lines, "\n") != strings.Join(c.Lines, "\n") {
				t.Fatalf("%q reads back as %v, %v", c, again, err)
			}
		}
	})
}
