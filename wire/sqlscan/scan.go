// Package sqlscan reads SQL text once, without allocating, and reports what a
// proxy must know about it: its annotations, its statements, its shape, the
// names that it mentions and what it may do to the session.
//
// It follows PostgreSQL's lexical rules exactly and its grammar only loosely.
// Where the two readings could differ it reports too much, never too little.
// Text that PostgreSQL would refuse gets some harmless answer.
package sqlscan

import "github.com/zeebo/xxh3"

// Bounds on what one text may make a Scan hold.
const (
	maxStatements = 1 << 16
	maxNames      = 4096
	maxSettings   = 256
	maxCuts       = 256
	maxWarnings   = 4
	maxParens     = 1 << 14
	maxNesting    = 6 // bodies within bodies

	// Buffers above these sizes are dropped instead of reused.
	keptStatements = 256
	keptText       = 64 << 10
)

// Scan is the result of reading one text. The zero value is ready for use. Its
// slices may borrow the text, and are valid until the next read.
type Scan struct {
	Summary
	Statements []Statement // the non-empty ones, in order; fewer than Count only past a bound
	Names      []Name      // without repeats, in order of appearance
	Settings   []Setting   // also from DO blocks and the bodies of new functions
	Calls      []Call      // of set_config, outside any body; none past a bound
	Cuts       []Span      // our annotations and the white space after them; deleting these bytes changes no token
	Warnings   []string    // about malformed annotations

	text      []byte         // decoded names and values
	clauses   []clause       // those that enclose the open parentheses
	nameIndex map[uint64]int // into Names, once they are too many to search
	lookahead int            // bytes that may still be read a second time
}

// Span is a range of byte offsets.
type Span struct{ Start, End int }

// Statement is one statement of the text.
type Statement struct {
	Verb  Verb
	Local bool   // SET LOCAL
	Span  Span   // from its first token to just past its last
	Name  []byte // decoded and folded as PostgreSQL would; nil for ALL or *
	Value []byte // of a Set with one simple value, decoded
}

// Setting is a run-time parameter that the text may set or reset.
type Setting struct {
	Name  []byte // lower case; nil if Param gives it, or if it may be any row of pg_settings
	Param int    // n for set_config($n, ...)
	Local bool
}

// Call is a call of set_config.
type Call struct{ Name, Value Argument }

// Argument is a string literal, decoded, or parameter $Param. It is zero if it is
// neither.
type Argument struct {
	Text  []byte
	Param int
}

// Read scans text as a client sends it.
func (s *Scan) Read(sql []byte, d Dialect) {
	s.reset(len(sql))
	p := parser{lexer: lexer{src: sql, dialect: d, annotations: s}, out: s}
	p.script()
	s.seal(p.shape)
}

// ReadBody scans the source of an SQL or PL/pgSQL function. It reports no
// Statements and no annotations, and all its Names are guesses.
func (s *Scan) ReadBody(source []byte, d Dialect) {
	s.reset(len(source))
	p := parser{lexer: lexer{src: source, dialect: d}, out: s, nesting: 1}
	p.body()
	s.seal(p.shape)
}

func (s *Scan) reset(size int) {
	if cap(s.Statements) > keptStatements || cap(s.text) > keptText {
		*s = Scan{}
	}
	if len(s.Names) > searchedNames {
		clear(s.nameIndex)
	}
	s.Summary = Summary{}
	s.Statements, s.Names, s.Settings = s.Statements[:0], s.Names[:0], s.Settings[:0]
	s.Calls, s.Cuts, s.Warnings = s.Calls[:0], s.Cuts[:0], s.Warnings[:0]
	s.text, s.clauses = s.text[:0], s.clauses[:0]
	s.lookahead = 4*size + 4096
}

func (s *Scan) seal(shape uint64) {
	if len(s.Names) > 0 {
		s.Traits |= NeedsCatalog
	}
	// A literal can decide a trait, and a shape must stand for all of them.
	s.Shape = mix(shape, uint64(s.Traits))
}

// giveUp records that part of the text may do anything at all.
func (s *Scan) giveUp() {
	s.Traits |= Dynamic | DDL
	s.Effects |= Opaque
}

// TableID identifies a table by its bare name, so tables of different schemas
// share it. It is the same in every process.
func TableID(name string) uint64 { return xxh3.HashString(name) }
