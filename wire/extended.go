package wire

import (
	"bytes"
	"encoding/binary"
)

// Views of the messages that name statements and portals. Unlike pgproto3's
// decoders they allocate nothing, and they borrow the body.

// Parse is a Parse message.
type Parse struct {
	Name, SQL []byte
	Types     []byte // a count and that many OIDs, as on the wire
}

// Bind is a Bind message.
type Bind struct {
	Portal, Statement []byte
	Tail              []byte // formats and values, as far as they have arrived
}

// ViewQuery returns the text of a Query.
func ViewQuery(body []byte) (sql []byte, ok bool) {
	sql, rest, ok := cutString(body)
	return sql, ok && len(rest) == 0
}

// ViewParse splits a Parse.
func ViewParse(body []byte) (p Parse, ok bool) {
	p.Name, body, _ = cutString(body)
	p.SQL, p.Types, ok = cutString(body)
	return p, ok && len(p.Types) >= 2 && len(p.Types) == 2+4*int(binary.BigEndian.Uint16(p.Types))
}

// ViewBind splits the names off a Bind, of which body may be only the start.
func ViewBind(body []byte) (b Bind, ok bool) {
	b.Portal, body, _ = cutString(body)
	b.Statement, b.Tail, ok = cutString(body)
	return b, ok
}

// Values yields each parameter that is not NULL, with its number from 1. It stops
// where the tail is cut short or malformed.
func (b Bind) Values(yield func(n int, value []byte) bool) {
	p := b.Tail
	if len(p) >= 2 {
		p = p[min(len(p), 2+2*int(binary.BigEndian.Uint16(p))):]
	}
	if len(p) < 2 {
		return
	}
	count := int(binary.BigEndian.Uint16(p))
	p = p[2:]
	for n := 1; n <= count && len(p) >= 4; n++ {
		size := int(int32(binary.BigEndian.Uint32(p)))
		if p = p[4:]; size > len(p) || size >= 0 && !yield(n, p[:size]) {
			return
		}
		p = p[max(size, 0):]
	}
}

// ViewTarget splits a Describe or a Close. The kind is 'S' for a statement and
// 'P' for a portal.
func ViewTarget(body []byte) (kind byte, name []byte, ok bool) {
	if len(body) == 0 {
		return 0, nil, false
	}
	name, ok = ViewQuery(body[1:])
	return body[0], name, ok
}

// ViewExecute splits an Execute. A limit of 0 asks for all rows.
func ViewExecute(body []byte) (portal []byte, limit int, ok bool) {
	portal, rest, ok := cutString(body)
	if !ok || len(rest) != 4 {
		return nil, 0, false
	}
	return portal, max(0, int(int32(binary.BigEndian.Uint32(rest)))), true
}

func cutString(p []byte) (text, rest []byte, ok bool) {
	end := bytes.IndexByte(p, 0)
	if end < 0 {
		return nil, nil, false
	}
	return p[:end], p[end+1:], true
}

// AppendHeader appends the header of a message whose body has size bytes.
func AppendHeader(dst []byte, kind byte, size int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, kind), uint32(size+4))
}

// AppendMessage appends a message with the given body.
func AppendMessage(dst []byte, kind byte, body []byte) []byte {
	return append(AppendHeader(dst, kind, len(body)), body...)
}

// Append appends p as a message. Nil Types declare no type.
func (p Parse) Append(dst []byte) []byte {
	if p.Types == nil {
		p.Types = []byte{0, 0}
	}
	dst = AppendHeader(dst, 'P', len(p.Name)+len(p.SQL)+len(p.Types)+2)
	return append(appendString(appendString(dst, p.Name), p.SQL), p.Types...)
}

// Append appends b as a message whose tail goes on for due more bytes. A nil
// Tail binds no value and asks for text.
func (b Bind) Append(dst []byte, due int) []byte {
	if b.Tail == nil {
		b.Tail = []byte{0, 0, 0, 0, 0, 0}
	}
	dst = AppendHeader(dst, 'B', len(b.Portal)+len(b.Statement)+len(b.Tail)+2+due)
	return append(appendString(appendString(dst, b.Portal), b.Statement), b.Tail...)
}

// AppendTarget appends a Describe ('D') or a Close ('C') of a statement ('S') or
// a portal ('P').
func AppendTarget(dst []byte, message, kind byte, name []byte) []byte {
	return appendString(append(AppendHeader(dst, message, len(name)+2), kind), name)
}

// AppendExecute appends an Execute that asks for all rows.
func AppendExecute(dst, portal []byte) []byte {
	return append(appendString(AppendHeader(dst, 'E', len(portal)+5), portal), 0, 0, 0, 0)
}

// AppendQueryBytes is AppendQuery for the data path: it allocates nothing.
func AppendQueryBytes(dst, sql []byte) []byte {
	return appendString(AppendHeader(dst, 'Q', len(sql)+1), sql)
}

func appendString(dst, text []byte) []byte { return append(append(dst, text...), 0) }

// ResultTypeChanged is PostgreSQL's own answer to a prepared statement whose
// columns are no longer those that its client was told. Drivers recognise it by
// the routine, and prepare the statement again.
func ResultTypeChanged() *Error {
	e := Errorf(CodeFeatureNotSupported, "cached plan must not change result type")
	e.others = "RRevalidateCachedQuery\x00"
	return e
}
