package rewrite

import (
	"testing"
	"unicode/utf8"
)

func TestPositionsPointAtTheSameCharacter(t *testing.T) {
	sql := []byte("/*é*/ RESET ü; /*x*/ SELECT nope")
	edits := []Edit{{0, 7, ""}, {15, 15, ";SET a=1"}, {17, 23, ""}}
	edited := []rune(string(Apply(nil, sql, edits)))
	if string(edited) != "RESET ü;SET a=1; SELECT nope" {
		t.Fatalf("edited to %q", string(edited))
	}
	original, positions := []rune(string(sql)), PositionsOf(sql, edits, utf8.RuneCount)
	for i, want := range edited {
		if inserted := 7 <= i && i < 15; inserted {
			want = ';'
		}
		if got := original[positions.Original(i+1)-1]; got != want {
			t.Errorf("position %d points at %q, want %q", i+1, got, want)
		}
	}
	if end := positions.Original(len(edited) + 1); end != len(original)+1 {
		t.Errorf("the end of the input is at %d", end)
	}
}
