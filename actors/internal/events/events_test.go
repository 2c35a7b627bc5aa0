package events

import (
	"bytes"
	"strconv"
	"sync"
	"testing"

	"github.com/rs/zerolog"
)

func TestRecordWritesOneLine(t *testing.T) {
	var out bytes.Buffer
	New(zerolog.New(&out)).Record("breaker", "opened")
	if want := `{"level":"info","event":"breaker","message":"opened"}` + "\n"; out.String() != want {
		t.Errorf("logged %q, want %q", out.String(), want)
	}
}

func TestKeepsTheNewest(t *testing.T) {
	l := New(zerolog.Nop())
	for i := range capacity + 5 {
		l.Record("n", strconv.Itoa(i))
	}
	if got := l.Recent(); len(got) != capacity || got[0].Message != "5" {
		t.Fatalf("kept %d events from %q on", len(got), got[0].Message)
	}
	l.Trim(1)
	if got := l.Recent(); len(got) != 1 || got[0].Message != strconv.Itoa(capacity+4) {
		t.Fatalf("after Trim(1): %v", got)
	}
}

func TestConcurrentRecordsAreAllKept(t *testing.T) {
	l := New(zerolog.Nop())
	var writers sync.WaitGroup
	for range capacity {
		writers.Go(func() { l.Record("n", "") })
	}
	writers.Wait()
	if got := len(l.Recent()); got != capacity {
		t.Errorf("kept %d of %d", got, capacity)
	}
}
