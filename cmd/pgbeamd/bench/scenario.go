package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// scenario is one table of the report.
type scenario struct {
	name, about string
	columns     []string
	once        bool // a second round would meet memory that the first left behind
	prepare     func(*lab) []subject
}

// subject is one row. Each call of measure gives a value for every column, with
// NaN where there is none.
type subject struct {
	name     string
	baseline bool // the rows below it show their ratio to it
	measure  func() []float64
}

func scenarios() []scenario {
	return slices.Concat(pgbenchScenarios(), bulkScenarios(), growthScenarios(), sharingScenarios(),
		memoryScenarios(), latencyScenarios(), regionScenarios())
}

// table holds the values of a scenario, by subject, column and round.
type table struct {
	scenario
	subjects []subject
	values   [][][]float64
}

// run interleaves the subjects, so that a change in the machine's mood hits all
// of them, and starts each round with another.
func (s scenario) run(l *lab) *table {
	t := &table{scenario: s, subjects: s.prepare(l)}
	for range t.subjects {
		t.values = append(t.values, make([][]float64, len(s.columns)))
	}
	for round := 0; round < l.rounds && (round == 0 || !s.once); round++ {
		for turn := range t.subjects {
			l.check(l.ctx.Err())
			i := (turn + round) % len(t.subjects)
			for column, value := range t.subjects[i].measure() {
				t.values[i][column] = append(t.values[i][column], value)
			}
		}
	}
	return t
}

func (t *table) write(w io.Writer) {
	fmt.Fprintf(w, "\n### %s\n\n%s\n\n| | %s | Spread | |\n|---|%s---:|---|\n",
		t.name, t.about, strings.Join(t.columns, " | "), strings.Repeat("---:|", len(t.columns)))
	var longest float64
	for _, row := range t.values {
		longest = max(longest, median(row[0]))
	}
	var baseline [][]float64
	for i, row := range t.values {
		fmt.Fprintf(w, "| %s |", t.subjects[i].name)
		for column, rounds := range row {
			cell := number(median(rounds))
			if baseline != nil && !t.subjects[i].baseline && median(baseline[column]) > 0 && median(rounds) >= 0 {
				cell += fmt.Sprintf(" (%.2f×)", median(rounds)/median(baseline[column]))
			}
			fmt.Fprintf(w, " %s |", cell)
		}
		fmt.Fprintf(w, " %s | %s |\n", spread(row[0]), bar(median(row[0]), longest))
		if t.subjects[i].baseline {
			baseline = row
		}
	}
}

func number(v float64) string {
	switch {
	case math.IsNaN(v):
		return "–"
	case math.Abs(v) >= 100:
		return humanize.Comma(int64(math.Round(v)))
	default:
		return fmt.Sprintf("%.3g", v)
	}
}

// spread is the range of the rounds, as a share of their median.
func spread(rounds []float64) string {
	if len(rounds) < 2 || median(rounds) <= 0 {
		return "–"
	}
	return fmt.Sprintf("%.0f%%", 100*(slices.Max(rounds)-slices.Min(rounds))/median(rounds))
}

func bar(v, longest float64) string {
	const width = 20
	if v <= 0 || math.IsNaN(v) {
		return ""
	}
	return strings.Repeat("█", int(math.Round(width*v/longest)))
}

func median(values []float64) float64 { return quantile(values, 0.5) }

// quantile interpolates between the two nearest values.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	whole, part := math.Modf(q * float64(len(sorted)-1))
	i := int(whole)
	return sorted[i] + part*(sorted[min(i+1, len(sorted)-1)]-sorted[i])
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }
