// Package report prints the admin API's documents for a terminal.
package report

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
)

const none = "-"

// table prints a row for each item under titles, which are parted by commas, or
// prints empty if there is no item.
func table[T any](w io.Writer, titles, empty string, items []T, row func(T) []any) {
	if len(items) == 0 {
		fmt.Fprintln(w, empty)
		return
	}
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, strings.ReplaceAll(titles, ",", "\t"))
	for _, item := range items {
		var cells []string
		for _, value := range row(item) {
			cells = append(cells, cmp.Or(Plain(fmt.Sprint(value)), none))
		}
		fmt.Fprintln(out, strings.Join(cells, "\t"))
	}
	_ = out.Flush()
}

// Plain puts text on one line, and keeps whatever a client wrote in it from
// steering the terminal.
func Plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return '?'
	}, strings.Join(strings.Fields(text), " "))
}

func clip(text string, limit int) string {
	if runes := []rune(text); len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return text
}

func percent(part, whole uint64) string {
	if whole == 0 {
		return none
	}
	return fmt.Sprintf("%.0f%%", 100*float64(part)/float64(whole))
}

// seconds keeps three digits.
func seconds(s float64) string {
	duration, unit := time.Duration(s*float64(time.Second)), time.Duration(1)
	for duration/unit >= 1000 && unit < time.Second {
		unit *= 10
	}
	return duration.Round(unit).String()
}

func age(since time.Time) string { return time.Since(since).Round(time.Second).String() }

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
