package cache

import (
	"strings"
	"unicode/utf8"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// tablesNamed reads the table in a NOTIFY's payload or a purge, or several with
// commas between. No tables means all: for "" and "*", and for text that is not
// UTF-8 and so cannot be matched.
//
// People write a name as in SQL, or pass TG_TABLE_NAME, which is not quoted.
// Every reading counts, since one too many only ends an entry early.
func tablesNamed(text string) []uint64 {
	text = strings.TrimSpace(text)
	if text == "" || text == "*" || !utf8.ValidString(text) {
		return nil
	}
	tables := []uint64{sqlscan.TableID(text)}
	for _, qualified := range splitUnquoted(text, ',') {
		parts := splitUnquoted(qualified, '.')
		name := strings.TrimSpace(parts[len(parts)-1])
		if len(name) >= 2 && name[0] == '"' && name[len(name)-1] == '"' {
			tables = append(tables, sqlscan.TableID(strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)))
		} else {
			tables = append(tables, sqlscan.TableID(name), sqlscan.TableID(strings.Map(foldASCII, name)))
		}
	}
	return tables
}

func splitUnquoted(text string, separator byte) (parts []string) {
	start, quoted := 0, false
	for i := range len(text) {
		if text[i] == '"' {
			quoted = !quoted
		} else if text[i] == separator && !quoted {
			parts, start = append(parts, text[start:i]), i+1
		}
	}
	return append(parts, text[start:])
}

func foldASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r + 'a' - 'A'
	}
	return r
}
