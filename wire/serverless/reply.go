package serverless

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/pgbeamd/pgbeamd/wire"
)

// fieldTail is the size of what follows a name in a RowDescription.
const fieldTail = 18

// style is how rows are written.
type style struct {
	raw    bool // every value is PostgreSQL's text
	arrays bool // a row is an array, not an object
}

type column struct {
	key []byte // its name in JSON, with the colon
	oid uint32
}

// reply turns a server's messages into JSON results, separated by commas.
type reply struct {
	json    []byte
	results int

	open    bool // a result has begun
	columns []column
	rows    int
}

// add takes a RowDescription, DataRow, CommandComplete or EmptyQueryResponse.
func (r *reply) add(kind byte, body []byte, s style) error {
	if !r.open {
		description := []byte{0, 0}
		if kind == 'T' {
			description = body
		}
		if err := r.begin(description); err != nil || kind == 'T' {
			return err
		}
	}
	switch kind {
	case 'T':
		return wire.ProtocolViolation("unexpected RowDescription from the server")
	case 'D':
		return r.row(body, s)
	}
	r.end(bytes.TrimSuffix(body, []byte{0}), s)
	return nil
}

func (r *reply) begin(description []byte) error {
	if len(description) < 2 {
		return malformedDescription()
	}
	r.separate(r.results)
	r.results++
	r.open, r.columns, r.rows = true, r.columns[:0], 0
	r.json = append(r.json, `{"fields":[`...)
	rest := description[2:]
	for i := range int(binary.BigEndian.Uint16(description)) {
		name, tail, _ := bytes.Cut(rest, []byte{0})
		if len(tail) < fieldTail {
			return malformedDescription()
		}
		rest = tail[fieldTail:]
		quoted, be := appendString(nil, name), binary.BigEndian
		r.separate(i)
		r.json = fmt.Appendf(r.json,
			`{"name":%s,"tableID":%d,"columnID":%d,"dataTypeID":%d,"dataTypeSize":%d,"dataTypeModifier":%d,"format":"text"}`,
			quoted, be.Uint32(tail), int16(be.Uint16(tail[4:])), be.Uint32(tail[6:]), int16(be.Uint16(tail[10:])), int32(be.Uint32(tail[12:])))
		r.columns = append(r.columns, column{key: append(quoted, ':'), oid: be.Uint32(tail[6:])})
	}
	r.json = append(r.json, `],"rows":[`...)
	return nil
}

func malformedDescription() error { return wire.ProtocolViolation("malformed RowDescription message") }

func (r *reply) row(body []byte, s style) error {
	values, err := wire.ParseDataRow(body)
	if err != nil {
		return err
	}
	if len(values) != len(r.columns) {
		return wire.ProtocolViolation("a row has %d values for %d columns", len(values), len(r.columns))
	}
	brackets := "{}"
	if s.arrays {
		brackets = "[]"
	}
	r.separate(r.rows)
	r.rows++
	r.json = append(r.json, brackets[0])
	for i, value := range values {
		r.separate(i)
		if !s.arrays {
			r.json = append(r.json, r.columns[i].key...)
		}
		switch {
		case value == nil:
			r.json = append(r.json, "null"...)
		case s.raw:
			r.json = appendString(r.json, value)
		default:
			r.json = appendTyped(r.json, value, r.columns[i].oid)
		}
	}
	r.json = append(r.json, brackets[1])
	return nil
}

// end reads a tag as node-postgres does: the first word is the command, and a
// number at the end counts rows.
func (r *reply) end(tag []byte, s style) {
	command, _, _ := bytes.Cut(tag, []byte{' '})
	count := "null"
	if n, err := strconv.ParseUint(string(tag[bytes.LastIndexByte(tag, ' ')+1:]), 10, 64); err == nil {
		count = strconv.FormatUint(n, 10)
	}
	r.json = appendString(append(r.json, `],"command":`...), command)
	r.json = fmt.Appendf(r.json, `,"rowCount":%s,"rowAsArray":%t}`, count, s.arrays)
	r.open = false
}

func (r *reply) separate(earlier int) {
	if earlier > 0 {
		r.json = append(r.json, ',')
	}
}
