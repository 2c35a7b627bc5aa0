package config

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/pgbeamd/pgbeamd/actors/config/internal/tree"
)

// maxProblems is how many faults of one document are reported.
const maxProblems = 20

// place is a value of the document and its dotted name.
type place struct {
	*tree.Value
	path string
}

// at returns the place of a member. For one that is absent, the table's own
// line is the best to report.
func (p place) at(key string) place {
	return place{cmp.Or(p.Get(key), p.Get(key+twinSuffix), p.Value), join(p.path, key)}
}

// item returns the place of a list's member.
func (p place) item(i int) place {
	if p.Kind != tree.List || i >= len(p.Items) {
		return p
	}
	return place{p.Items[i], p.path}
}

func (p place) has(key string) bool { return p.Get(key) != nil || p.Get(key+twinSuffix) != nil }

type problem struct {
	offset        int
	path, message string
}

func (d *decoder) fail(p place, format string, args ...any) {
	d.problems = append(d.problems, problem{p.Offset, p.path, fmt.Sprintf(format, args...)})
}

// err returns the faults found, one to a line, in the order of the document.
func (d *decoder) err() error {
	slices.SortStableFunc(d.problems, func(a, b problem) int { return a.offset - b.offset })
	var all []error
	for i, p := range d.problems {
		if i == maxProblems {
			all = append(all, fmt.Errorf("and %d more", len(d.problems)-i))
			break
		}
		text := p.message
		if p.path != "" {
			text = clip(p.path) + ": " + text
		}
		if d.name != "" {
			text = fmt.Sprintf("%s:%d: %s", d.name, tree.Line(d.document, p.offset), text)
		}
		all = append(all, errors.New(text))
	}
	return errors.Join(all...)
}

// foreignKeys are names that people bring from PgBouncer.
var foreignKeys = map[string]string{
	"default_pool_size":  `PgBouncer's default_pool_size is "pool_size" under [projects.ID]`,
	"max_client_conn":    `PgBouncer's max_client_conn is "max_clients" under [projects.ID]`,
	"max_db_connections": `PgBouncer's max_db_connections is "max_servers" under [projects.ID]`,
	"query_wait_timeout": `PgBouncer's query_wait_timeout is "queue_timeout" under [projects.ID]`,
	"listen_addr":        `PgBouncer's listen_addr and listen_port are "listen"`,
	"listen_port":        `PgBouncer's listen_addr and listen_port are "listen"`,
	"databases":          "each database is a table of its own, [projects.ID]",
}

func (d *decoder) unknown(p place, table reflect.Type) {
	if advice, ok := foreignKeys[p.Key]; ok {
		d.fail(p, "unknown key; %s", advice)
		return
	}
	advice := fmt.Sprintf("did you mean %q?", nearest(p.Key, keysOf(table)))
	header, ok := homeOf(p.Key, d.root, "")
	switch {
	case !ok:
	case header != "":
		advice = fmt.Sprintf("it belongs under [%s], or %s", header, advice)
	case d.local:
		advice = "it belongs at the top of the file, above the first [table], or " + advice
	}
	d.fail(p, "unknown key; %s", advice)
}

// nearest returns the valid word that is the fewest edits from word.
func nearest(word string, valid []string) string {
	word = strings.ToLower(clip(word))
	distance := func(candidate string) int {
		candidate = strings.ToLower(candidate)
		edits := levenshtein.ComputeDistance(word, candidate)
		if len(word) > 2 && (strings.Contains(candidate, word) || strings.Contains(word, candidate)) {
			return min(2*edits, 3) // a part of a name is closer than its length suggests
		}
		return 2 * edits
	}
	return slices.MinFunc(valid, func(a, b string) int { return distance(a) - distance(b) })
}

// clip keeps what a user typed short enough for a message.
func clip(text string) string {
	const limit = 120
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}
