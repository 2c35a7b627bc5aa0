// Package pins names the reasons for which a client keeps its server between
// transactions, and the SQL that asks a server whether they still hold.
package pins

import (
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// Set is some reasons.
type Set uint8

// The reasons. A server can be asked about the first four.
const (
	Temporary Set = 1 << iota
	AdvisoryLock
	HeldCursor
	Prepared
	Setting  // one that could not be made again on another server
	Sequence // the client reads currval or lastval after its transactions
	Opaque   // code ran whose effect on the session nobody can list
)

var reasons = [...]struct {
	pin   Set
	name  string
	cause sqlscan.Effects
	rows  string // exist while the reason holds
}{
	{Temporary, "temporary table", sqlscan.Temp,
		"pg_depend WHERE refclassid='pg_catalog.pg_namespace'::pg_catalog.regclass AND refobjid=pg_catalog.pg_my_temp_schema()"},
	{AdvisoryLock, "advisory lock", sqlscan.AdvisoryLock, "pg_locks WHERE locktype='advisory' AND pid=pg_catalog.pg_backend_pid()"},
	{HeldCursor, "held cursor", sqlscan.HeldCursor, "pg_cursors WHERE is_holdable"},
	{Prepared, "SQL PREPARE", sqlscan.Prepares, "pg_prepared_statements WHERE from_sql"},
	{pin: Setting, name: "setting"},
	{pin: Sequence, name: "sequence"},
	{pin: Opaque, name: "code that may change the session"},
}

// Names lists the reasons for an operator.
func (s Set) Names() []string {
	var names []string
	for _, r := range reasons {
		if s&r.pin != 0 {
			names = append(names, r.name)
		}
	}
	return names
}

// InDoubt returns the reasons that a transaction with the given effects may have
// begun or ended, and that a server can be asked about.
func (s Set) InDoubt(effects sqlscan.Effects) Set {
	var doubt Set
	for _, r := range reasons {
		if effects&r.cause != 0 || r.rows != "" && s&r.pin != 0 && effects&sqlscan.Releases != 0 {
			doubt |= r.pin
		}
	}
	return doubt
}

// Questions returns a query for each reason. While the reason holds it has one
// row of three columns, of which Named reads the first.
func (s Set) Questions() []string {
	var queries []string
	for _, r := range reasons {
		if s&r.pin != 0 {
			queries = append(queries, "SELECT '"+r.name+"','','' FROM pg_catalog."+r.rows+" LIMIT 1")
		}
	}
	return queries
}

// Named returns the reason with the given name, or none.
func Named(name string) Set {
	for _, r := range reasons {
		if r.name == name {
			return r.pin
		}
	}
	return 0
}

// Census counts clients by reason. It is safe from any goroutine.
type Census struct{ clients [len(reasons)]atomic.Int32 }

// Move records that one client's reasons have changed.
func (c *Census) Move(from, to Set) {
	for i, r := range reasons {
		switch {
		case from&^to&r.pin != 0:
			c.clients[i].Add(-1)
		case to&^from&r.pin != 0:
			c.clients[i].Add(1)
		}
	}
}

// Counts returns the reasons that hold for some client.
func (c *Census) Counts() map[string]int {
	counts := map[string]int{}
	for i, r := range reasons {
		if n := c.clients[i].Load(); n > 0 {
			counts[r.name] = int(n)
		}
	}
	return counts
}
