// Package facts turns the rows of PostgreSQL's catalog into a graph, and walks
// it to learn all that a statement may do. It does no I/O.
//
// A node is a relation, function, operator or type, or a name, which leads to
// every object so called in any schema. Each way of using a node has a Part:
// what that use does by itself, and the edges to what it uses in turn.
package facts

import "github.com/pgbeamd/pgbeamd/wire/sqlscan"

// firstUserOID is FirstNormalObjectId. Objects below it came with PostgreSQL.
const firstUserOID = 16384

type class uint8

const (
	relation class = iota
	function
	operator
	dataType
	classes
)

// Key identifies a node by its name or else by its OID.
type Key struct {
	class class
	oid   uint32
	name  string
}

// use is a way of using a node.
type use uint8

const (
	evaluate use = iota // read a relation, call a function, cast to or from a type
	insert              // for a type: make a value of it
	update
	remove
	truncate
	indirect // a relation as the ancestor of one that is read; a function as t.f
	uses
)

var writeUses = []use{insert, update, remove, truncate}

type edge struct {
	to     Key
	use    use
	needed bool // the statement fails unless the node exists
}

// Flags is a set of findings.
type Flags uint16

// The flags.
const (
	Writes         Flags = 1 << iota // changes rows
	WritesUnknown                    // of tables that are not listed
	ChangesCatalog                   // DDL
	Locks                            // locks rows or tables
	Volatile                         // may answer differently each time
	Catalog                          // describes the server, the session or the schema
	Temporary                        // finds only temporary tables
	Foreign                          // reads another server
	Unknown                          // reads tables that are not listed
	Utility                          // is no query
	Clock                            // reads the time of the transaction or statement
	NeedsPrimary                     // a standby would refuse it, or it has an effect there
	ReadsSettings                    // may read any setting
	Deallocates                      // may drop prepared statements
)

// Effects that a session can look for, for code that cannot be read.
const unseenEffects = sqlscan.Sets | sqlscan.SetsLocal | sqlscan.Temp | sqlscan.AdvisoryLock | sqlscan.HeldCursor |
	sqlscan.Prepares | sqlscan.Listens | sqlscan.Notifies | sqlscan.Releases | sqlscan.AdvancesSequence

// Findings is what some code may do.
type Findings struct {
	Flags         Flags
	Effects       sqlscan.Effects
	Settings      []string
	Reads, Writes []uint64
}

// Worst returns the findings for a statement whose names could not be looked up.
// Only its own DDL counts as a change of the catalog: were all facts dropped
// after each slow look-up, none would ever be quick.
func Worst(statement *Part) Findings {
	f := Findings{Flags: statement.Flags | Clock, Effects: sqlscan.ReadsSequence}
	f.addUnseen()
	return f
}

func (f *Findings) add(other *Findings) {
	f.Flags |= other.Flags
	f.Effects |= other.Effects
	f.Settings = append(f.Settings, other.Settings...)
	f.Reads = append(f.Reads, other.Reads...)
	f.Writes = append(f.Writes, other.Writes...)
}

// addUnseen allows for code that cannot be read.
func (f *Findings) addUnseen() {
	f.Flags |= Unknown | WritesUnknown | ReadsSettings
	f.Effects |= unseenEffects
}

// Part is what one use of a node, or one statement, does by itself.
type Part struct {
	Findings
	edges  []edge
	stored []edge // of a statement: to the functions that its definitions call
}

func (p *Part) merge(other *Part) {
	p.add(&other.Findings)
	p.edges = append(p.edges, other.edges...)
}

func (p *Part) link(c class, oid uint32, u use) {
	p.edges = append(p.edges, edge{to: Key{class: c, oid: oid}, use: u})
}

// fact is all that is known of one node. It is immutable once built.
type fact struct {
	exists bool
	parts  [uses]*Part // nil where the use does nothing
}

func (f *fact) part(u use) *Part {
	if f.parts[u] == nil {
		f.parts[u] = new(Part)
	}
	return f.parts[u]
}
