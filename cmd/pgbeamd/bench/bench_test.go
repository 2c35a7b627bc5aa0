package main

import (
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAShortRunReportsEverySubject(t *testing.T) {
	var out, progress strings.Builder
	args := strings.Fields("-scenarios select-16,l1 -rounds 1 -duration 500ms -pgbeamd epoll -pgbeamd portable,PGBEAMD_DRIVER=portable")
	if err := run(t.Context(), args, &out, &progress); err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	for _, want := range []string{"| direct |", "| PgBouncer |", "| epoll |", "| portable |", "### l1"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	for _, args := range []string{"-scenarios idle,nothing", "-rounds 0", "-pgbeamd a,b", "idle"} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}

func TestOnlyTransactionsInTheWindowCount(t *testing.T) {
	got, err := parseLog("0 1 100 0 9 999999\n0 2 250 0 10 080000\n0 3 300 0 11 0\n", time.Unix(10, 0), time.Unix(11, 0))
	if err != nil || !slices.Equal(got, []float64{0.25}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestATableShowsMediansAndRatios(t *testing.T) {
	var out strings.Builder
	(&table{
		scenario: scenario{columns: []string{"a", "b"}},
		subjects: []subject{{name: "base", baseline: true}, {name: "ours"}},
		values:   [][][]float64{{{900, 1100, 1000}, {math.NaN()}}, {{1000, 3000}, {1.5}}},
	}).write(&out)
	for _, want := range []string{"| base | 1,000 | – | 20% |", "| ours | 2,000 (2.00×) | 1.5 | 100% |"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}
