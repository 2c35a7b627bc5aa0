package lookahead

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire"
)

func encode(messages string) (input []byte) {
	s, other := []byte("s"), []byte("other")
	encoded := map[string][]byte{
		"P": wire.Parse{Name: s}.Append(nil), "B": wire.Bind{Statement: s}.Append(nil, 0),
		"Bother": wire.Bind{Statement: other}.Append(nil, 0),
		"Ds":     wire.AppendTarget(nil, 'D', 'S', s), "Dp": wire.AppendTarget(nil, 'D', 'P', nil),
		"E": wire.AppendExecute(nil, nil), "Eother": wire.AppendExecute(nil, other),
		"Elimit": wire.AppendMessage(nil, 'E', []byte{0, 0, 0, 0, 2}),
		"Cp":     wire.AppendTarget(nil, 'C', 'P', nil), "Cs": wire.AppendTarget(nil, 'C', 'S', s),
		"H": wire.AppendHeader(nil, 'H', 0), "S": wire.AppendHeader(nil, 'S', 0),
	}
	for _, m := range strings.Fields(messages) {
		input = append(input, encoded[m]...)
	}
	return input
}

func TestOneQuery(t *testing.T) {
	for messages, want := range map[string]Match{
		"B E S": Yes, "P Ds B Dp E S": Yes, "P B E H S": Yes, "P B Ds H E Cp S": Yes, "P B E": SoFar,
		"P B E H": No, "P S": No, "P Ds H": No, "B S": No, "P E S": No, "B E B E S": No, "B E Ds S": No, "B Cp E S": No,
		"P Bother E S": No, "B Eother S": No, "B Elimit S": No, "P B E Cp Cs S": Yes, "B Cs E S": No,
	} {
		input := encode(messages)
		if one, got := OneQuery(input, []byte("s")); got != want || got == Yes && one.Size != len(input) {
			t.Errorf("%s: got %v, size %d", messages, got, one.Size)
		}
	}
}

func TestOnlyParses(t *testing.T) {
	for messages, want := range map[string]Match{"P S": Yes, "P Ds H B": Yes, "P P Ds": SoFar, "P B S": No} {
		if _, got := OnlyParses(encode(messages)); got != want {
			t.Errorf("%s: got %v", messages, got)
		}
	}
}

func FuzzOneQuery(f *testing.F) {
	f.Add(encode("P Ds B Dp E S"))
	f.Fuzz(func(t *testing.T, input []byte) {
		if one, m := OneQuery(input, []byte("s")); m == Yes && input[one.Size-wire.HeaderSize] != 'S' {
			t.Fatalf("a batch of %d bytes does not end in Sync", one.Size)
		}
	})
}
