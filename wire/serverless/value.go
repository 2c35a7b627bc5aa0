package serverless

import (
	"bytes"
	"encoding/json"
	"sync"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"
)

// builtinTypes is only ever read.
var builtinTypes = sync.OnceValue(pgtype.NewMap)

// appendTyped writes a value as the JSON type that holds it exactly. The rest
// stay strings: bigint, numeric, NaN, dates and all that is not built in.
func appendTyped(dst, text []byte, oid uint32) []byte {
	switch oid {
	case pgtype.BoolOID:
		if string(text) == "t" {
			return append(dst, "true"...)
		}
		return append(dst, "false"...)
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Float4OID, pgtype.Float8OID, pgtype.JSONOID, pgtype.JSONBOID:
		if json.Valid(text) && utf8.Valid(text) {
			return append(dst, text...)
		}
	default:
		if element, ok := elementType(oid); ok {
			if out, ok := appendArray(dst, text, element); ok {
				return out
			}
		}
	}
	return appendString(dst, text)
}

func elementType(oid uint32) (uint32, bool) {
	if t, ok := builtinTypes().TypeForOID(oid); ok {
		if array, ok := t.Codec.(*pgtype.ArrayCodec); ok {
			return array.ElementType.OID, true
		}
	}
	return 0, false
}

// appendArray converts PostgreSQL's output for an array, such as
// [0:1]={a,"b c"}. JSON has no place for the bounds.
func appendArray(dst, text []byte, element uint32) (out []byte, ok bool) {
	if bytes.HasPrefix(text, []byte{'['}) {
		_, text, _ = bytes.Cut(text, []byte{'='})
	}
	delimiter := byte(',')
	if element == pgtype.BoxOID {
		delimiter = ';'
	}
	start, ends := len(dst), string([]byte{delimiter, '}'})
	for len(text) > 0 {
		size := 1
		switch text[0] {
		case '{':
			dst = append(dst, '[')
		case '}':
			dst = append(dst, ']')
		case delimiter:
			dst = append(dst, ',')
		case '"':
			var value []byte
			value, size = unquote(text)
			dst = appendTyped(dst, value, element)
		default:
			if size = bytes.IndexAny(text, ends); size < 0 {
				return nil, false
			}
			if string(text[:size]) == "NULL" {
				dst = append(dst, "null"...)
			} else {
				dst = appendTyped(dst, text[:size], element)
			}
		}
		text = text[size:]
	}
	return dst, json.Valid(dst[start:])
}

// unquote reads the quoted element that text starts with.
func unquote(text []byte) (value []byte, size int) {
	for size = 1; size < len(text); size++ {
		switch text[size] {
		case '"':
			return value, size + 1
		case '\\':
			size = min(size+1, len(text)-1)
		}
		value = append(value, text[size])
	}
	return value, size
}

// appendString writes a JSON string, with U+FFFD for what is not UTF-8.
func appendString(dst, text []byte) []byte {
	const hex = "0123456789abcdef"
	if !utf8.Valid(text) {
		text = bytes.ToValidUTF8(text, []byte(string(utf8.RuneError)))
	}
	dst = append(dst, '"')
	for _, b := range text {
		switch {
		case b == '"' || b == '\\':
			dst = append(dst, '\\', b)
		case b == '\n':
			dst = append(dst, '\\', 'n')
		case b < ' ':
			dst = append(dst, '\\', 'u', '0', '0', hex[b>>4], hex[b&0xf])
		default:
			dst = append(dst, b)
		}
	}
	return append(dst, '"')
}
