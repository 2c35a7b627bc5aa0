// Package tree reads TOML and JSON into one kind of tree, in which every value
// remembers where it stood. That lets one decoder check both, and name lines.
package tree

import (
	"bytes"
	"fmt"
)

// Kind is the type of a value.
type Kind uint8

// The kinds.
const (
	String Kind = iota
	Number
	Bool
	Date
	List
	Table
)

// String describes the kind as an error message would.
func (k Kind) String() string {
	return [...]string{"a string", "a number", "true or false", "a date", "a list", "a table"}[k]
}

// maxDepth is well beyond the deepest setting.
const maxDepth = 16

// Value is one node of the tree.
type Value struct {
	Kind   Kind
	Key    string   // its name in the table above it
	Text   string   // a string's content, or another scalar as it was written
	Items  []*Value // a list's or table's members, in the order written
	Offset int      // into the document

	index   map[string]*Value // of a large table
	defined bool              // by a header or a value of its own, so no header may define it again
}

// Get returns a table's member, or nil. A nil Value has no members.
func (v *Value) Get(key string) *Value {
	if v == nil || v.Kind != Table {
		return nil
	}
	if v.index != nil {
		return v.index[key]
	}
	for _, item := range v.Items {
		if item.Key == key {
			return item
		}
	}
	return nil
}

func (v *Value) put(key string, item *Value) {
	const indexFrom = 32
	item.Key = key
	v.Items = append(v.Items, item)
	switch {
	case v.index != nil:
		v.index[key] = item
	case len(v.Items) == indexFrom:
		v.index = make(map[string]*Value)
		for _, item := range v.Items {
			v.index[item.Key] = item
		}
	}
}

// SyntaxError is a fault that stops the reading of a document.
type SyntaxError struct {
	Offset  int
	Key     string // "" if none is known
	Message string
}

// Error returns the message.
func (e *SyntaxError) Error() string { return e.Message }

// Line returns the line, from 1, that holds the given offset.
func Line(document []byte, offset int) int {
	return 1 + bytes.Count(document[:min(max(offset, 0), len(document))], []byte{'\n'})
}

func repeated(document []byte, first *Value, offset int) error {
	return &SyntaxError{offset, first.Key, fmt.Sprintf("already given on line %d", Line(document, first.Offset))}
}

func tooDeep(offset int) error {
	return &SyntaxError{Offset: offset, Message: "nested too deeply"}
}
