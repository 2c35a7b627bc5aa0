// Package conversation plays scripted clients against PostgreSQL and through the
// daemon, and compares all that they receive. PostgreSQL supplies the right
// answers, so a case holds none. docs/testing.md describes the format.
package conversation

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Schema is what a case finds in its database.
const Schema = "CREATE TABLE t(id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a')"

// A Case is one conversation.
type Case struct {
	Name    string
	Options map[string]string
	Lines   []string
}

var knownOptions = []string{"pool", "mode", "cache", "replica", "async"}

// Parse reads the cases of one file.
func Parse(text string) ([]Case, error) {
	var cases []Case
	for i, line := range strings.Split(text, "\n") {
		switch line = strings.TrimSpace(line); {
		case line == "" || line[0] == '#':
		case strings.HasPrefix(line, "case "):
			c, err := parseHeading(strings.Fields(line)[1:])
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", i+1, err)
			}
			cases = append(cases, c)
		case cases == nil:
			return nil, fmt.Errorf("line %d is outside a case", i+1)
		default:
			last := &cases[len(cases)-1]
			last.Lines = append(last.Lines, line)
		}
	}
	return cases, nil
}

func parseHeading(words []string) (Case, error) {
	c := Case{Name: words[0], Options: map[string]string{}}
	for _, option := range words[1:] {
		key, value, _ := strings.Cut(option, "=")
		if !slices.Contains(knownOptions, key) {
			return c, fmt.Errorf("unknown option %q", key)
		}
		c.Options[key] = value
	}
	return c, nil
}

// Has reports whether the case has an option.
func (c Case) Has(option string) bool {
	_, ok := c.Options[option]
	return ok
}

// Settings returns the lines of the project table that the options ask for,
// replicas aside.
func (c Case) Settings() string {
	return fmt.Sprintf("pool_size = %s\npool_mode = %q\ncache.enabled = %t\n",
		cmp.Or(c.Options["pool"], "4"), cmp.Or(c.Options["mode"], "transaction"), c.Has("cache"))
}

// ReplicaSettings returns the further lines for a case with a replica.
func ReplicaSettings(url string) string {
	return fmt.Sprintf("replicas = [%q]\nauto_read_routing = true\n", url)
}

// String returns the case as Parse reads it.
func (c Case) String() string {
	heading := "case " + c.Name
	for _, key := range slices.Sorted(maps.Keys(c.Options)) {
		heading += " " + strings.TrimSuffix(key+"="+c.Options[key], "=")
	}
	return heading + "\n" + strings.Join(c.Lines, "\n") + "\n"
}
