package sqlscan

import "bytes"

// quoting is the way in which a string or a quoted name escapes characters.
type quoting uint8

const (
	standard     quoting = iota // a doubled quote
	backslashed                 // E'...'
	unicode                     // U&'...' and U&"..."
	dollarQuoted                // nothing
)

func (l *lexer) ordinaryQuoting() quoting {
	if l.dialect.backslashes {
		return backslashed
	}
	return standard
}

// prefixed reads a string or name that the letter at pos introduces, if it does.
func (l *lexer) prefixed(t *token, letter byte) bool {
	if letter == 'u' && l.at(l.pos+1) == '&' {
		switch l.at(l.pos + 2) {
		case '\'':
			l.pos += 2
			l.quotedText(t, unicode)
		case '"':
			l.pos += 2
			l.quotedName(t, unicode)
		default:
			return false
		}
		l.escapeClause()
		return true
	}
	if l.at(l.pos+1) != '\'' {
		return false
	}
	style := standard
	switch letter {
	case 'e':
		style = backslashed
	case 'n':
		style = l.ordinaryQuoting()
	case 'b', 'x':
	default:
		return false
	}
	l.pos++
	l.quotedText(t, style)
	return true
}

// escapeClause makes UESCAPE 'c' part of the token before it.
func (l *lexer) escapeClause() {
	const clause = "uescape"
	ahead := lexer{src: l.src, pos: l.pos, dialect: l.dialect}
	ahead.skipSpace()
	if !hasPrefixFold(l.src[ahead.pos:], clause) || wordByte[l.at(ahead.pos+len(clause))] != 0 {
		return
	}
	ahead.pos += len(clause)
	ahead.skipSpace()
	if l.at(ahead.pos)|0x20 == 'e' {
		ahead.pos++
	}
	if l.at(ahead.pos) == '\'' && l.at(ahead.pos+2) == '\'' {
		l.pos = ahead.pos + 3
	}
}

// quotedText reads from an opening quote to the end of the string's last part.
func (l *lexer) quotedText(t *token, style quoting) {
	t.kind, t.quoting = text, style
	for more := true; more; {
		l.pos = l.closingQuote(l.pos+1, style)
		if l.pos == len(l.src) {
			return
		}
		l.pos++
		if l.at(l.pos) != '\'' {
			l.pos, more = l.continuation(l.pos)
		}
	}
}

// closingQuote finds the next quote that no backslash escapes, or the end.
func (l *lexer) closingQuote(i int, style quoting) int {
	if style != backslashed {
		// No encoding that PostgreSQL accepts has a quote as a second byte.
		if n := bytes.IndexByte(l.src[i:], '\''); n >= 0 {
			return i + n
		}
		return len(l.src)
	}
	for ; i < len(l.src) && l.src[i] != '\''; i++ {
		if l.src[i] == '\\' {
			i++
		}
		if l.dialect.leads(l.at(i)) {
			i++
		}
	}
	return min(i, len(l.src))
}

// continuation finds the quote at which a string that was closed before i goes
// on. Only white space and line comments, with a newline, may lie between.
func (l *lexer) continuation(i int) (next int, found bool) {
	newline := false
	for j := i; ; {
		switch c := l.at(j); {
		case c == '\'' && newline:
			return j, true
		case isSpace(c):
			newline = newline || c == '\n' || c == '\r'
			j++
		case c == '-' && l.at(j+1) == '-':
			j = l.lineEnd(j)
		default:
			return i, false
		}
	}
}

func (l *lexer) quotedName(t *token, style quoting) {
	t.kind, t.quoting = quoted, style
	for l.at(l.pos) == '"' {
		n := bytes.IndexByte(l.src[l.pos+1:], '"')
		if n < 0 {
			l.pos = len(l.src)
			return
		}
		l.pos += n + 2
	}
}

// dollar reads a parameter or a dollar-quoted string.
func (l *lexer) dollar(t *token) {
	start := l.pos
	if l.pos++; isDigit(l.at(l.pos)) {
		l.digits()
		return
	}
	tagEnd := l.tagEnd(start)
	if tagEnd < 0 {
		t.kind = stray
		return
	}
	t.kind, t.quoting = text, dollarQuoted
	l.pos = len(l.src)
	if n := bytes.Index(l.src[tagEnd:], l.src[start:tagEnd]); n >= 0 {
		l.pos = tagEnd + n + tagEnd - start
	}
}

// tagEnd returns the offset just past the $tag$ at start, or -1.
func (l *lexer) tagEnd(start int) int {
	for i := start + 1; wordByte[l.at(i)] != 0; i++ {
		if l.src[i] == '$' {
			return i + 1
		}
		if l.dialect.leads(l.src[i]) {
			i++
		}
	}
	return -1
}

// hasPrefixFold reports whether b starts with prefix, which is in lower case.
func hasPrefixFold(b []byte, prefix string) bool {
	if len(b) < len(prefix) {
		return false
	}
	for i := range len(prefix) {
		if b[i] != prefix[i] && wordByte[b[i]] != prefix[i] {
			return false
		}
	}
	return true
}

func equalFold(b []byte, lower string) bool {
	return len(b) == len(lower) && hasPrefixFold(b, lower)
}
