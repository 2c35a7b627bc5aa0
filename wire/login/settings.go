package login

import (
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

// Setting is one run-time parameter that a client set when it connected.
type Setting struct {
	Name  string // in lower case
	Value string
}

// splitOptions cuts the options parameter into words as PostgreSQL does: at
// white space, with a backslash escaping the next byte.
func splitOptions(options string) []string {
	var words []string
	var word []byte
	inWord := false
	for i := 0; i < len(options); i++ {
		b := options[i]
		switch {
		case isSpace(b):
			if inWord {
				words, word, inWord = append(words, string(word)), word[:0], false
			}
			continue
		case b != '\\':
			word = append(word, b)
		case i+1 < len(options):
			i++
			word = append(word, options[i])
		}
		inWord = true
	}
	if inWord {
		words = append(words, string(word))
	}
	return words
}

func joinOptions(words []string) string {
	var text []byte
	for i, word := range words {
		if i > 0 {
			text = append(text, ' ')
		}
		for _, b := range []byte(word) {
			if b == '\\' || isSpace(b) {
				text = append(text, '\\')
			}
			text = append(text, b)
		}
	}
	return string(text)
}

func isSpace(b byte) bool { return b == ' ' || '\t' <= b && b <= '\r' }

// takeProject removes project=ID and endpoint=ID from options, also behind -c or
// --. PostgreSQL would reject either word.
func takeProject(options string) (project, rest string) {
	var kept []string
	words := splitOptions(options)
	for i, word := range words {
		name, id, ok := strings.Cut(strings.TrimPrefix(word, "--"), "=")
		if !ok || name != "project" && name != "endpoint" {
			kept = append(kept, word)
			continue
		}
		if i > 0 && words[i-1] == "-c" {
			kept = kept[:len(kept)-1]
		}
		if project == "" {
			project = id
		}
	}
	if len(kept) == len(words) {
		return "", options
	}
	return project, joinOptions(kept)
}

// syntaxError is the SQLSTATE that PostgreSQL gives to bad options.
const syntaxError = "42601"

// parseOptions reads the switches that set a parameter: -c name=value,
// --name=value, -S for work_mem and -e for European dates.
func parseOptions(options string) ([]Setting, error) {
	var settings []Setting
	for words := splitOptions(options); len(words) > 0; words = words[1:] {
		word := words[0]
		if word == "-e" {
			settings = append(settings, Setting{"datestyle", "euro"})
			continue
		}
		if word == "--" && len(words) == 1 {
			break
		}
		if len(word) < 2 || word[0] != '-' || !strings.Contains("c-S", word[1:2]) || len(word) == 2 && len(words) == 1 {
			return nil, wire.Errorf(syntaxError, "invalid command-line argument for server process: %s", word).
				Fatal().WithHint("Write each setting in options as -c name=value.")
		}
		flag, argument := word[:2], word[2:]
		if argument == "" {
			words = words[1:]
			argument = words[0]
		}
		name, value, ok := strings.Cut(argument, "=")
		switch {
		case flag == "-S":
			name, value = "work_mem", argument
		case !ok && flag == "--":
			return nil, wire.Errorf(syntaxError, "--%s requires a value", argument).Fatal()
		case !ok:
			return nil, wire.Errorf(syntaxError, "-c %s requires a value", argument).Fatal()
		}
		settings = append(settings, Setting{lowerASCII(strings.ReplaceAll(name, "-", "_")), value})
	}
	return settings, nil
}

// lowerASCII folds a name as PostgreSQL does, leaving other bytes alone.
func lowerASCII(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return 'A' <= r && r <= 'Z' }) {
		return name
	}
	folded := []byte(name)
	for i, b := range folded {
		if 'A' <= b && b <= 'Z' {
			folded[i] = b + 'a' - 'A'
		}
	}
	return string(folded)
}
