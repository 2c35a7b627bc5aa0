package console

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

// statement is a command and its argument. The zero command is the empty query.
type statement struct {
	command
	argument string
}

// lexeme matches a comment, a quoted word, a semicolon or a bare word. A bare
// word may hold single hyphens, as project IDs do.
var lexeme = regexp.MustCompile(`(?s)--[^\n]*|/\*.*?\*/|"(?:[^"]|"")*"|'(?:[^']|'')*'|\w+(?:-\w+)*|\S`)

// parse returns the statements of text, and at least one.
func parse(text string) ([]statement, error) {
	var statements []statement
	var words []string
	for _, word := range append(lexeme.FindAllString(text, -1), ";") {
		switch {
		case strings.HasPrefix(word, "--"), strings.HasPrefix(word, "/*"):
		case word != ";":
			words = append(words, word)
		case len(words) > 0:
			statement, err := recognize(words)
			if err != nil {
				return nil, err
			}
			statements, words = append(statements, statement), nil
		}
	}
	if len(statements) == 0 {
		return []statement{{}}, nil
	}
	return statements, nil
}

func recognize(words []string) (statement, error) {
	for _, c := range commands() {
		name := strings.Fields(c.name)
		if len(words) < len(name) || !slices.EqualFunc(name, words[:len(name)], strings.EqualFold) {
			continue
		}
		switch rest := words[len(name):]; {
		case len(rest) == 0:
			return statement{command: c}, nil
		case c.takes == anything, c.takes == project && len(rest) == 1 && unquote(rest[0]) != "":
			return statement{c, unquote(rest[len(rest)-1])}, nil
		}
	}
	return statement{}, wire.Errorf(codeSyntax, "invalid command %.80q", strings.Join(words[:min(len(words), 3)], " ")).
		WithHint("SHOW HELP lists the commands.")
}

func unquote(word string) string {
	if quote := word[:1]; len(word) > 1 && (quote == `"` || quote == "'") {
		return strings.ReplaceAll(word[1:len(word)-1], quote+quote, quote)
	}
	return word
}
