package conversation

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// An Entry is one thing that a client saw, and the line that it answers.
type Entry struct{ Line, Seen string }

// A Transcript is all that the clients of a case saw.
type Transcript []Entry

func (t Transcript) String() string {
	var text strings.Builder
	for i, entry := range t {
		if i == 0 || entry.Line != t[i-1].Line {
			fmt.Fprintf(&text, "%.300s\n", entry.Line)
		}
		fmt.Fprintf(&text, "    %s\n", entry.Seen)
	}
	return text.String()
}

// Difference describes where got first departs from want, or returns "".
func Difference(want, got Transcript) string {
	for i := range max(len(want), len(got)) {
		if w, g := want.at(i), got.at(i); w != g {
			line := w.Line
			if line == "" {
				line = g.Line
			}
			return fmt.Sprintf("at    %.400s\nwant  %s\ngot   %s", line, w.Seen, g.Seen)
		}
	}
	return ""
}

func (t Transcript) at(i int) Entry {
	if i < len(t) {
		return t[i]
	}
	return Entry{Seen: "nothing"}
}

// describe shows a message without the parts that differ between two equal
// databases.
func (c *client) describe(m rig.Message) string {
	switch m.Kind {
	case 'E', 'N':
		return c.describeError(m)
	case 'A':
		return fmt.Sprintf("A %q", m.Body[min(4, len(m.Body)):])
	case 'Z':
		return fmt.Sprintf("Z %s%s", m.Body, changes(c.atLogin, c.Status))
	case 'T':
		return describeColumns(m)
	}
	if len(m.Body) > 200 {
		return fmt.Sprintf("%c %d bytes %.6x", m.Kind, len(m.Body), sha256.Sum256(m.Body))
	}
	var row pgproto3.DataRow
	if m.Kind == 'D' && row.Decode(m.Body) == nil {
		text := "D"
		for _, value := range row.Values {
			if value == nil {
				text += " NULL"
			} else {
				text += fmt.Sprintf(" %q", value)
			}
		}
		return text
	}
	return m.String()
}

var tempSchema = regexp.MustCompile(`pg_temp_\d+`)

func (c *client) describeError(m rig.Message) string {
	e := m.Fields()
	text := fmt.Sprintf("%c %s %s %s", m.Kind, e.Severity, e.Code, e.Message)
	if e.Code == "57014" {
		e.Where = "" // a cancel strikes wherever the query has got to
	}
	if e.Position != 0 {
		text += fmt.Sprint(" at ", e.Position)
	}
	for _, field := range []string{e.Detail, e.Hint, e.Where, e.TableName, e.ColumnName, e.ConstraintName} {
		if field != "" {
			text += fmt.Sprintf(" %q", field)
		}
	}
	return tempSchema.ReplaceAllString(c.database.ReplaceAllLiteralString(text, "$DB"), "pg_temp")
}

func describeColumns(m rig.Message) string {
	var description pgproto3.RowDescription
	if description.Decode(m.Body) != nil {
		return m.String()
	}
	text := "T"
	for _, f := range description.Fields {
		text += fmt.Sprintf(" %s(type %d/%d, format %d)", f.Name, f.DataTypeOID, f.TypeModifier, f.Format)
	}
	return text
}

// changes lists the reported settings that differ from before.
func changes(before, now map[string]string) string {
	text := ""
	for _, name := range slices.Sorted(maps.Keys(now)) {
		if old, ok := before[name]; !ok || old != now[name] {
			text += fmt.Sprintf(" %s=%q", name, now[name])
		}
	}
	return text
}
