package main

import (
	"encoding/xml"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAShortRunReportsEverySubject(t *testing.T) {
	var out, progress strings.Builder
	args := strings.Fields("-scenarios select-16,l1 -rounds 1 -duration 300ms -pgbeamd native -pgbeamd portable,PGBEAMD_DRIVER=portable")
	if err := run(t.Context(), args, &out, &progress); err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	for _, want := range []string{"| direct |", "| PgBouncer |", "| native |", "| portable |", "### l1"} {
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

func TestTheChartHasABarForEachVariant(t *testing.T) {
	gains := (&table{
		scenario: scenario{name: "a<b", columns: []string{"MB/s"}},
		subjects: []subject{{name: "direct"}, {name: "base", baseline: true}, {name: "ours"}, {name: "other"}},
		values:   [][][]float64{{{9}}, {{2}}, {{3}}, {{4}}},
	}).gains([]variant{{name: "ours"}})
	var svg struct {
		Texts []string `xml:"text"`
	}
	err := xml.Unmarshal(chart(gains), &svg)
	if want := []string{"a<b against base", "1.50×", "1×"}; err != nil || !slices.Equal(svg.Texts[1:], want) {
		t.Errorf("got %q, %v", svg.Texts, err)
	}
}

func TestAWaitBelongsToWhoeverReleasedTheLock(t *testing.T) {
	got, err := parseWaits(`--- mutex:
sampling period=4
900 8 @ 0x1 0x2 0x3
#	0x1	sync.(*Mutex).Unlock+0x5	mutex.go:65
#	0x2	github.com/coocood/freecache.(*Cache).GetFn+0x6	cache.go:1
#	0x3	github.com/pgbeamd/pgbeamd/wire/socket.(*poller).run+0x7	poller_linux.go:1

100 4 @ 0x1 0x4
#	0x1	sync.(*RWMutex).Unlock+0x5	rwmutex.go:65
#	0x4	main.f+0x8	main.go:1
`)
	if err != nil || !slices.Equal(got, []float64{4, 8, 0, 0}) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := parseWaits("--- mutex:\nsampling period=0\n"); err == nil {
		t.Error("a profile that is off counts as one with no waits")
	}
}
