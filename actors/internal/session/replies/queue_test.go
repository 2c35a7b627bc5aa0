package replies

import (
	"slices"
	"strings"
	"testing"
)

var requests = map[rune]Request{'P': Parse, 'B': Bind, 'D': Describe, 'E': Execute, 'C': Close, 'S': Sync, 'Q': Query, 'F': FunctionCall}

// play sends the requests after each ">" and receives the replies after each "<".
// It returns the requests that were undone.
func play(t *testing.T, q *Queue[rune], transcript string) (undone string) {
	t.Helper()
	for _, word := range strings.Fields(transcript) {
		for _, c := range word[1:] {
			if word[0] == '>' {
				*q.Push(requests[c]) = c
				continue
			}
			switch q.Receive(byte(c)) {
			case Done:
				q.Pop()
			case Failed:
				q.Unwind(func(e *Entry[rune], _ bool) { undone += string(e.Note) })
			case Unexpected:
				t.Fatalf("%c was unexpected in %q", c, word)
			case Partial:
			}
		}
	}
	return undone
}

func TestTranscripts(t *testing.T) {
	for _, c := range []struct {
		name, transcript, undone string
		idle, skipping           bool
	}{
		{"simple", ">Q <TDDCZ", "", true, false},
		{"simple error", ">Q <TEZ", "", true, false},
		{"pipeline", ">PBDESPBES <12TDCZ12CZ", "", true, false},
		{"open batch", ">PD <1tT", "", false, false},
		{"error skips to Sync, newest first", ">PBESPS <1EZ1Z", "EB", true, false},
		{"error skips a simple query", ">PQ <E", "QP", false, true},
		{"Sync ends the skipping", ">P <E >S <Z", "P", true, false},
		{"error at commit", ">PBES <12CEZ", "", true, false},
		{"suspended portal", ">BEES <2DsDCZ", "", true, false},
		{"function call", ">F <VZ", "", true, false},
		{"failed copy", ">Q <GEZ", "", true, false},
		{"ring grows", ">QQQ <CZCZ >QQQQQQQQQQ <" + strings.Repeat("CZ", 11), "", true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			var q Queue[rune]
			if undone := play(t, &q, c.transcript); undone != c.undone || q.Idle() != c.idle || q.Skipping() != c.skipping {
				t.Fatalf("undone %q, idle %v, skipping %v", undone, q.Idle(), q.Skipping())
			}
		})
	}
}

func TestOnlyCopyDataPassesABarrier(t *testing.T) {
	var q Queue[rune]
	play(t, &q, ">E")
	q.Bar()
	barred := []bool{q.Barred()}
	play(t, &q, "<G")
	barred = append(barred, q.Barred())
	q.EndCopy()
	barred = append(barred, q.Barred())
	if !q.Flush() || q.Flush() {
		t.Error("the end of the data needs exactly one Flush")
	}
	play(t, &q, "<C")
	if barred = append(barred, q.Barred()); !slices.Equal(barred, []bool{true, false, true, false}) {
		t.Fatalf("barred: %v", barred)
	}
}

func TestOpenTransactionIsNotIdle(t *testing.T) {
	var q Queue[rune]
	play(t, &q, ">Q <CZ")
	if q.Ready('T'); q.Idle() || !q.InBlock() {
		t.Fatal("idle inside a transaction")
	}
}

func TestReplyToAnotherRequestIsUnexpected(t *testing.T) {
	var q Queue[rune]
	if q.Receive('Z') != Unexpected {
		t.Error("a reply to nothing was accepted")
	}
	if q.Push(Parse); q.Receive('2') != Unexpected {
		t.Error("BindComplete answered a Parse")
	}
}
