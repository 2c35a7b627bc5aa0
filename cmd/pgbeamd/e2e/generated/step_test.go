package generated

import (
	"slices"
	"strings"
)

// A form is the way in which a step's parts are sent.
type form int

const (
	simple   form = iota // statements, in one Query
	pipeline             // messages, ending in a Sync or a Query
	flushed              // messages that leave the batch open
	connect              // startup parameters
	leave
)

// A step is one line of a conversation. Any of its parts may be left out and it
// still runs to its end, which is what shrinking relies on.
type step struct {
	client string
	form   form
	parts  []string
}

func (s step) mentions(words ...string) bool {
	return slices.ContainsFunc(s.parts, func(part string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(part, word) })
	})
}

// line writes the step in the case format. After an error PostgreSQL skips a Query
// in an open batch, so each batch is closed before one.
func (s step) line(open bool) string {
	switch s.form {
	case connect:
		return strings.TrimSpace(s.client + " connect " + strings.Join(s.parts, " "))
	case leave:
		return s.client + " close"
	case simple:
		return s.client + ": " + strings.Join(s.parts, "; ")
	case flushed:
		return s.client + " flush " + strings.Join(s.parts, " | ")
	case pipeline:
	}
	var messages []string
	for _, part := range s.parts {
		query := strings.HasPrefix(part, "Q ")
		if query && open {
			messages = append(messages, "S")
		}
		messages, open = append(messages, part), !query && part != "S"
	}
	if open {
		messages = append(messages, "S")
	}
	return s.client + " do " + strings.Join(messages, " | ")
}
