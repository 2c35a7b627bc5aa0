package config

import (
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

// documented returns the rows of docs/settings.md by dotted key.
func documented(t *testing.T) map[string]string {
	page, err := os.ReadFile("../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	row := regexp.MustCompile("^\\| `(\\w+)` \\| (.*)")
	rows, table := map[string]string{}, ""
	for line := range strings.Lines(string(page)) {
		if heading, ok := strings.CutPrefix(line, "## "); ok {
			table = strings.Trim(strings.TrimPrefix(heading, "Top level"), "`[]\n")
		} else if match := row.FindStringSubmatch(line); match != nil {
			rows[join(table, match[1])] = match[2]
		}
	}
	return rows
}

func TestEverySettingIsDocumented(t *testing.T) {
	rows := documented(t)
	var walk func(table reflect.Type, name string)
	walk = func(table reflect.Type, name string) {
		for _, f := range tables[table] {
			key := join(name, f.key)
			if inner := tableIn(f.typ); inner != nil {
				if f.typ.Kind() == reflect.Map {
					key += ".ID"
				}
				walk(inner, key)
				continue
			}
			row, ok := rows[key]
			if delete(rows, key); !ok {
				t.Errorf("%s is not in docs/settings.md", key)
			} else if f.is("secret") != strings.Contains(row, "*Secret.*") {
				t.Errorf("docs/settings.md is wrong about whether %s is secret", key)
			}
		}
	}
	walk(reflect.TypeFor[Config](), "")
	for key := range rows {
		t.Errorf("docs/settings.md has %s, which is no setting", key)
	}
}

// Spelling out a documented default must change nothing.
func TestDocumentedDefaultsAreTrue(t *testing.T) {
	const base = `state_dir = "/s"
http.max_reply = 67108864
projects.ID.upstream = "postgres://h"
projects.ID.wake.driver = "kubernetes"
projects.ID.wake.kubernetes.name = "a"
`
	literal := regexp.MustCompile("^`([^`]+)` \\|")
	want := parse(t, base)
	for key, row := range documented(t) {
		match := literal.FindStringSubmatch(row)
		// These depend on other keys, or cannot stand beside base.
		if match == nil || strings.Contains(base, key) || strings.Contains(key, ".rules.") ||
			strings.HasSuffix(key, ".client_idle_timeout") || strings.HasSuffix(key, ".method") {
			continue
		}
		equal(t, "with "+key+" spelt out, the whole", parse(t, base+key+" = "+match[1]), want)
	}
}
