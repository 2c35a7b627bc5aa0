// Package rewrite edits SQL text, and maps a position in the edited text back to
// the text that the client sent.
package rewrite

import "slices"

// Edit replaces the bytes from Start to End with Text, which is ASCII.
type Edit struct {
	Start, End int
	Text       string
}

// Apply appends sql to dst with edits made. They are in order and do not overlap.
func Apply(dst, sql []byte, edits []Edit) []byte {
	dst = slices.Grow(dst, len(sql)+1)
	from := 0
	for _, e := range edits {
		dst = append(append(dst, sql[from:e.Start]...), e.Text...)
		from = e.End
	}
	return append(dst, sql[from:]...)
}

// Positions maps the edited text to the original. PostgreSQL counts positions in
// characters, so this does too. The nil Positions is the identity.
type Positions []shift

// shift says that inserted characters begin at offset at of the edited text, in
// place of removed ones.
type shift struct{ at, inserted, removed int }

// PositionsOf returns the map for edits. chars counts the characters of a text.
func PositionsOf(sql []byte, edits []Edit, chars func([]byte) int) Positions {
	var p Positions
	from, at := 0, 0
	for _, e := range edits {
		at += chars(sql[from:e.Start])
		p = append(p, shift{at, len(e.Text), chars(sql[e.Start:e.End])})
		from, at = e.End, at+len(e.Text)
	}
	return p
}

// Original maps a position that counts from 1. One inside inserted text maps to
// where that was inserted.
func (p Positions) Original(position int) int {
	moved := 0
	for _, s := range p {
		switch {
		case position <= s.at:
			return position + moved
		case position <= s.at+s.inserted:
			return s.at + 1 + moved
		}
		moved += s.removed - s.inserted
	}
	return position + moved
}
