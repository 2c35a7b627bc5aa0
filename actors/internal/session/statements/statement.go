// Package statements keeps track of prepared statements: those that a client
// believes it has, those that a server really has, and those known to parse. It
// does no I/O.
package statements

import (
	"bytes"
	"hash/maphash"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// Key stands for an SQL text, its declared types and the settings under which it
// is parsed. Statements with equal keys can share one on a server.
type Key struct {
	text     [2]uint64
	settings uint64
}

// Statement is one of a client's prepared statements.
type Statement struct {
	Name      string
	SQL       []byte // without our annotations
	Annotated []byte // with them, if it has any and may be relayed
	Types     []byte // as the client declared them
	Summary   sqlscan.Summary
	Positions rewrite.Positions
	// ParsedUnder is the ParseKey of the client's settings at its Parse.
	ParsedUnder uint64
	// Epoch is the catalog's at its Parse.
	Epoch uint64
	// Description is what the client was, or could have been, told about it. It
	// is nil until a server has described it.
	Description *Description
	// Serial tells one unnamed statement from another.
	Serial uint64
	// Native is set while the server that the client holds has it under Name.
	Native bool
	// Describing is set while a Describe of ours is on its way.
	Describing bool
	// Provisional is set while Description comes from memory and the client has not
	// seen it. If the schema has changed meanwhile, the server's answer wins.
	Provisional bool

	digest [2]uint64
}

// Key returns the statement's key under the settings with the given ParseKey.
func (s *Statement) Key(settings uint64) Key {
	if s.digest == [2]uint64{} {
		for i, seed := range seeds {
			s.digest[i] = maphash.Comparable(seed, [2]uint64{maphash.Bytes(seed, s.SQL), maphash.Bytes(seed, s.Types)})
		}
	}
	return Key{s.digest, settings}
}

// ParameterTypes returns the types with which to parse s again. PostgreSQL keeps
// those that it first inferred, whatever becomes of the schema.
func (s *Statement) ParameterTypes() []byte {
	if s.Description.Complete() {
		return s.Description.Parameters
	}
	return s.Types
}

// HasFixedRows reports whether the client relies on columns that a change of
// schema could alter. PostgreSQL does not hold utility statements to theirs.
func (s *Statement) HasFixedRows() bool {
	return s.Description != nil && s.Description.Row != nil &&
		s.Summary.Traits&(sqlscan.Reads|sqlscan.Writes|sqlscan.Locks) != 0
}

// Fits reports whether a server's statement with description d can stand for s.
func (s *Statement) Fits(d *Description) bool {
	return s.Description == d || bytes.Equal(s.ParameterTypes(), d.Parameters) && s.Keeps(d.columns)
}

// Keeps reports whether rows with the given Columns are what the client expects.
func (s *Statement) Keeps(columns uint64) bool {
	return !s.HasFixedRows() || s.Description.columns == columns
}

func (s *Statement) size() int { return len(s.Name) + len(s.SQL) + len(s.Annotated) + len(s.Types) }

// Description is a server's answer to a Describe of a statement. It is immutable.
type Description struct {
	Parameters []byte // the body of ParameterDescription; nil if only Row is known
	Row        []byte // the body of RowDescription; nil for NoData
	columns    uint64
}

// Describe copies the two bodies into a Description.
func Describe(parameters, row []byte) *Description {
	return &Description{bytes.Clone(parameters), bytes.Clone(row), Columns(row)}
}

// Complete reports whether d exists and knows the parameters.
func (d *Description) Complete() bool { return d != nil && d.Parameters != nil }

// Columns digests what PostgreSQL compares when it decides that a statement's
// result type has changed: each column's name, type and modifier.
func Columns(row []byte) uint64 {
	const origin, typed, format = 6, 10, 2 // the fixed parts behind a column's name
	var h maphash.Hash
	h.SetSeed(seeds[0])
	for row = row[min(2, len(row)):]; len(row) > 0; {
		name := bytes.IndexByte(row, 0) + 1
		if name == 0 || len(row) < name+origin+typed+format {
			break
		}
		_, _ = h.Write(row[:name])
		_, _ = h.Write(row[name+origin : name+origin+typed])
		row = row[name+origin+typed+format:]
	}
	return h.Sum64()
}
