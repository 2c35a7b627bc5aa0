package sqlscan

import (
	"bytes"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// appendValue appends what a token stands for: a name as the catalog would hold
// it, or the content of a string. Unicode escapes come out in UTF-8.
func (l *lexer) appendValue(dst []byte, t token) []byte {
	start := len(dst)
	switch {
	case t.kind == word:
		dst = l.appendLower(dst, l.raw(t))
	case t.kind == text && t.quoting == dollarQuoted:
		return append(dst, l.dollarContent(t)...)
	case t.kind == text || t.kind == quoted:
		dst = l.appendQuoted(dst, t)
	default:
		return append(dst, l.raw(t)...)
	}
	if t.isName() && len(dst)-start > maxIdentifier {
		return dst[:start+l.clip(dst[start:])]
	}
	return dst
}

// appendLower appends b with its ASCII letters in lower case.
func (l *lexer) appendLower(dst, b []byte) []byte {
	start := len(dst)
	dst = append(dst, b...)
	for i := start; i < len(dst); i++ {
		if c := dst[i]; c-'A' < 26 {
			dst[i] = c | 0x20
		} else if l.dialect.leads(c) {
			i++
		}
	}
	return dst
}

// clip returns the length to which PostgreSQL cuts a long name.
func (l *lexer) clip(name []byte) int {
	for n := 0; ; {
		next := n + l.dialect.charLength(name[n:])
		if next > maxIdentifier {
			return n
		}
		n = next
	}
}

func (l *lexer) dollarContent(t token) []byte {
	tagEnd := l.tagEnd(int(t.start))
	return bytes.TrimSuffix(l.src[tagEnd:t.end], l.src[t.start:tagEnd])
}

func (l *lexer) appendQuoted(dst []byte, t token) []byte {
	quote := byte('\'')
	if t.kind == quoted {
		quote = '"'
	}
	start, stop := len(dst), int(t.end)
	i := int(t.start) + bytes.IndexByte(l.raw(t), quote) + 1
	for more := true; more && i < stop; {
		switch c := l.src[i]; {
		case c == '\\' && t.quoting == backslashed:
			dst, i = l.appendEscape(dst, i+1)
		case c == quote && l.at(i+1) == quote:
			dst, i = append(dst, c), i+2
		case c == quote:
			i, more = l.continuation(i + 1)
			if more = more && t.kind == text; more {
				i++
			}
		case l.dialect.leads(c) && l.at(i+1) != quote:
			dst, i = append(dst, c, l.at(i+1)), i+2
		default:
			dst, i = append(dst, c), i+1
		}
	}
	if t.quoting != unicode {
		return dst
	}
	escape := byte('\\')
	if i < stop { // the token ends in UESCAPE 'c'
		escape = l.src[stop-2]
	}
	return l.unescapeUnicode(dst, start, escape)
}

// appendEscape decodes the escape whose backslash is just before i, and returns where it ends.
func (l *lexer) appendEscape(dst []byte, i int) ([]byte, int) {
	c := l.at(i)
	if n := strings.IndexByte("bfnrtv", c); n >= 0 {
		return append(dst, "\b\f\n\r\t\v"[n]), i + 1
	}
	switch {
	case c >= '0' && c <= '7':
		value, n := leadingDigits(l.src[i:], 8, 3)
		return append(dst, byte(value)), i + n
	case c == 'x' && hexValue(l.at(i+1)) >= 0:
		value, n := leadingDigits(l.src[i+1:], 16, 2)
		return append(dst, byte(value)), i + 1 + n
	case c == 'u' || c == 'U':
		value, next := l.codePoint(i)
		if utf16.IsSurrogate(value) && l.at(next) == '\\' && l.at(next+1)|0x20 == 'u' {
			var low rune
			low, next = l.codePoint(next + 1)
			value = utf16.DecodeRune(value, low)
		}
		return utf8.AppendRune(dst, value), next
	case l.dialect.leads(c):
		return append(dst, c, l.at(i+1)), i + 2
	}
	return append(dst, c), i + 1
}

// codePoint reads uXXXX or UXXXXXXXX at i.
func (l *lexer) codePoint(i int) (value rune, next int) {
	width := 4
	if l.src[i] == 'U' {
		width = 8
	}
	value, n := leadingDigits(l.src[i+1:], 16, width)
	return value, i + 1 + n
}

// unescapeUnicode replaces the escapes in buf[start:], working at the end of buf.
func (l *lexer) unescapeUnicode(buf []byte, start int, escape byte) []byte {
	stop := len(buf)
	var high rune
	for rest := buf[start:stop]; len(rest) > 0; {
		switch {
		case len(rest) > 1 && l.dialect.leads(rest[0]):
			buf, rest = append(buf, rest[:2]...), rest[2:]
		case len(rest) == 1 || rest[0] != escape:
			buf, rest = append(buf, rest[0]), rest[1:]
		case rest[1] == escape:
			buf, rest = append(buf, escape), rest[2:]
		default:
			skip, width := 1, 4
			if rest[1] == '+' {
				skip, width = 2, 6
			}
			value, n := leadingDigits(rest[skip:], 16, width)
			rest = rest[skip+n:]
			switch {
			case high != 0:
				buf, high = utf8.AppendRune(buf, utf16.DecodeRune(high, value)), 0
			case utf16.IsSurrogate(value):
				high = value
			default:
				buf = utf8.AppendRune(buf, value)
			}
		}
	}
	return append(buf[:start], buf[stop:]...)
}

// leadingDigits reads at most limit digits, and returns their value and count.
func leadingDigits(b []byte, base rune, limit int) (value rune, n int) {
	for ; n < min(limit, len(b)); n++ {
		digit := hexValue(b[n])
		if digit < 0 || digit >= base {
			break
		}
		value = value*base + digit
	}
	return value, n
}

func hexValue(c byte) rune {
	switch {
	case isDigit(c):
		return rune(c - '0')
	case c|0x20 >= 'a' && c|0x20 <= 'f':
		return rune(c|0x20-'a') + 10
	}
	return -1
}
