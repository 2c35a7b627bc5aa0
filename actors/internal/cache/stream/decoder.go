package stream

import (
	"bytes"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// maxTables is how many tables of one transaction are told apart.
const maxTables = 1024

type transaction struct {
	Commit
	xid uint32 // 0 if it could not be read
}

// decoder reads the lines of test_decoding:
//
//	BEGIN 731
//	table public."Orders": INSERT: id[integer]:1
//	table public.a, public.b: TRUNCATE: (no-flags)
//	COMMIT 731
type decoder struct {
	utf8      bool // the database's encoding, in which names arrive
	open      Commit
	explained bool // the open transaction has shown what it did
	name      []byte
}

// line takes a line, which may be cut short, and returns the transaction that it ends.
func (d *decoder) line(text []byte) (transaction, bool) {
	word, rest, _ := bytes.Cut(text, []byte(" "))
	switch string(word) {
	case "BEGIN":
		d.open, d.explained = Commit{}, false
	case "table":
		d.open.Unknown, d.explained = d.open.Unknown || !d.tables(rest), true
	case "message:": // pg_logical_emit_message, which heartbeats use
		d.explained = true
	case "COMMIT":
		xid, _ := strconv.ParseUint(string(rest), 10, 32)
		// DDL and GRANT show only as a transaction with nothing in it.
		d.open.Unknown = d.open.Unknown || !d.explained
		return transaction{Commit: d.open, xid: uint32(xid)}, true
	}
	return transaction{}, false
}

// tables reads `schema.name, schema.name:` and reports whether it understood.
func (d *decoder) tables(text []byte) bool {
	d.name = d.name[:0]
	for i, quoted := 0, false; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"' && quoted && i+1 < len(text) && text[i+1] == '"':
			d.name = append(d.name, c)
			i++
		case c == '"':
			quoted = !quoted
		case c >= utf8.RuneSelf && !d.utf8:
			return false
		case quoted:
			d.name = append(d.name, c)
		case c == '.' || c == ' ':
			d.name = d.name[:0]
		case c == ',' || c == ':':
			d.add(sqlscan.TableID(string(d.name)))
			if c == ':' {
				return true
			}
		default:
			d.name = append(d.name, c)
		}
	}
	return false
}

func (d *decoder) add(table uint64) {
	switch {
	case slices.Contains(d.open.Tables, table):
	case len(d.open.Tables) == maxTables:
		d.open.Unknown = true
	default:
		d.open.Tables = append(d.open.Tables, table)
	}
}
