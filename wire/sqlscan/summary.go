package sqlscan

import (
	"strings"
	"time"
)

// Summary is the part of a Scan that borrows nothing and can be kept.
type Summary struct {
	// Shape is equal for texts that differ only in literals, parameters,
	// comments, white space and the case of unquoted words. Equal shapes have
	// equal Names and Traits. It differs from one process to the next.
	Shape   uint64
	Count   int // non-empty statements
	Traits  Traits
	Effects Effects // of running the text, DO blocks and built-in functions included
	Defines Effects // of later running the functions, views and defaults that it creates
	Hints   Hints
}

// Hints is what the text's annotations ask for.
type Hints struct {
	Cache, NoCache, Replica bool
	HasMaxAge, HasSWR       bool
	Annotated               bool // the Scan has Cuts or Warnings
	MaxAge, SWR             time.Duration
}

// Traits is a set of facts about a text.
type Traits uint16

// The traits.
const (
	Reads        Traits = 1 << iota // every statement is a query that neither writes nor locks
	Writes                          // changes rows
	Locks                           // locks rows or tables
	DDL                             // may change the catalog or grants
	CopyIn                          // COPY FROM STDIN
	Control                         // holds nothing but transaction control
	LeavesOpen                      // ends inside a transaction block that it began
	Clock                           // reads the clock, as CURRENT_DATE and 'now' do
	NeedsCatalog                    // has Names
	Commands                        // has a Statement whose Verb is a command
	Dynamic                         // runs SQL that is not in the text
	Introspects                     // asks about the server: SHOW, EXPLAIN, ctid, current_setting of most built-in settings
	Rights                          // alters or drops a role or a database, or grants or revokes, which may reach other databases
	Defaults                        // sets or resets the defaults of a role or a database
	Vacates                         // creates, alters or drops a database, which may need one that has no connection
	Deallocates                     // DEALLOCATE inside a body, where no command tag tells of it
)

func (t Traits) String() string {
	return bitNames(uint16(t), "Reads Writes Locks DDL CopyIn Control LeavesOpen Clock NeedsCatalog Commands Dynamic Introspects"+
		" Rights Defaults Vacates Deallocates")
}

// Effects is a set of things that may happen to a session.
type Effects uint16

// The effects.
const (
	Sets             Effects = 1 << iota // changes a setting beyond the transaction
	SetsLocal                            // changes a setting until the transaction ends
	Temp                                 // may create a temporary object; with pg_temp on the search path any CREATE does
	AdvisoryLock                         // takes a session-level advisory lock
	HeldCursor                           // declares a cursor WITH HOLD
	Prepares                             // SQL PREPARE
	Listens                              // LISTEN; or needs the server's own channels, as UNLISTEN in a body and pg_listening_channels do
	Notifies                             // NOTIFY or pg_notify
	Releases                             // DROP, DISCARD, CLOSE, DEALLOCATE or an advisory unlock
	AdvancesSequence                     // nextval or setval
	ReadsSequence                        // currval or lastval
	Opaque                               // may change the session in a way that no query can reveal
)

func (e Effects) String() string {
	return bitNames(uint16(e), "Sets SetsLocal Temp AdvisoryLock HeldCursor Prepares Listens Notifies Releases AdvancesSequence ReadsSequence Opaque")
}

// Verb is the kind of a statement.
type Verb uint8

// The verbs. Those from Set on are commands: a session has to act on them.
const (
	Other    Verb = iota
	Begin         // also START TRANSACTION
	Commit        // also END and PREPARE TRANSACTION
	Rollback      // also ABORT
	Set
	Reset // also SET ... TO DEFAULT and SET TIME ZONE LOCAL
	Show  // only of pgbeam.*
	Prepare
	Execute // also under EXPLAIN and CREATE TABLE AS
	Deallocate
	DiscardAll
	DiscardSequences
	Listen
	Unlisten
	Savepoint
	Release
	RollbackTo
)

var verbNames = strings.Fields(`Other Begin Commit Rollback Set Reset Show Prepare Execute Deallocate
	DiscardAll DiscardSequences Listen Unlisten Savepoint Release RollbackTo`)

func (v Verb) String() string { return verbNames[v] }

func (v Verb) isCommand() bool { return v >= Set }

func (v Verb) isControl() bool { return v >= Begin && v <= Rollback || v >= Savepoint }

// bitNames joins the names of the bits that are set. names starts at the lowest.
func bitNames(set uint16, names string) string {
	var present []string
	for i, name := range strings.Fields(names) {
		if set&(1<<i) != 0 {
			present = append(present, name)
		}
	}
	return strings.Join(present, "|")
}
