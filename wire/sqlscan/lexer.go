package sqlscan

import "bytes"

// kind is the lexical class of a token.
type kind uint8

const (
	end      kind = iota
	word          // a keyword or an unquoted name
	quoted        // a quoted name
	text          // a string of any style
	number        // without its sign
	param         // $n
	operator      // also => and PL/pgSQL's :=
	typecast      // ::
	opening       // ( or [
	closing       // ) or ]
	comma
	dot
	semicolon
	stray // any other byte
)

type token struct {
	hash       uint64 // of a word, in lower case
	start, end int32  // a message is at most 1 GiB
	kind       kind
	keyword    keyword
	quoting    quoting
	folded     bool // a word known to be in lower case already
}

func (t token) isName() bool { return t.kind == word || t.kind == quoted }

// lexer splits text into tokens as PostgreSQL's scan.l does. A copy reads on
// independently.
type lexer struct {
	src         []byte
	pos         int
	dialect     Dialect
	annotations *Scan // where they go; nil to treat them as comments
	afterText   bool  // the last token was a string
}

const (
	operatorBytes = "+-*/<>=~!@#%^&|`?"
	maxIdentifier = 63 // NAMEDATALEN - 1
)

// startKind is the kind of token that a byte usually starts. wordByte is the
// lower case of a byte that can continue a word, and otherwise 0.
var startKind, wordByte = func() (kinds [256]kind, lower [256]byte) {
	for i := range 256 {
		c := byte(i)
		switch {
		case c >= 'A' && c <= 'Z':
			kinds[c], lower[c] = word, c|0x20
		case c >= 'a' && c <= 'z', c == '_', c >= 0x80:
			kinds[c], lower[c] = word, c
		case isDigit(c):
			kinds[c], lower[c] = number, c
		case bytes.IndexByte([]byte(operatorBytes), c) >= 0:
			kinds[c] = operator
		default:
			kinds[c] = stray
		}
	}
	kinds['$'], lower['$'] = param, '$'
	kinds['\''], kinds['"'], kinds[':'] = text, quoted, typecast
	kinds['('], kinds['['], kinds[')'], kinds[']'] = opening, opening, closing, closing
	kinds[','], kinds['.'], kinds[';'] = comma, dot, semicolon
	return kinds, lower
}()

func isDigit(c byte) bool { return c-'0' < 10 }

func isSpace(c byte) bool { return c == ' ' || c-'\t' < 5 }

// at returns the byte at i, or 0 past the end.
func (l *lexer) at(i int) byte {
	if i < len(l.src) {
		return l.src[i]
	}
	return 0
}

func (l *lexer) raw(t token) []byte { return l.src[t.start:t.end] }

// next reads one token into t.
func (l *lexer) next(t *token) {
	if l.at(l.pos) == ' ' {
		l.pos++
	}
	if c := l.at(l.pos); c <= ' ' || c == '-' || c == '/' {
		l.skipSpace()
	}
	k := end
	if l.pos < len(l.src) {
		k = startKind[l.src[l.pos]]
	}
	*t = token{}
	t.start, t.kind = int32(l.pos), k // a literal would be built aside and copied, which stalls
	switch k {
	case end:
	case word:
		l.word(t)
	case number:
		l.number()
	case operator:
		l.operator()
	case text:
		l.quotedText(t, l.ordinaryQuoting())
	case quoted:
		l.quotedName(t, standard)
	case param:
		l.dollar(t)
	case dot, typecast:
		l.dotOrColon(t)
	default:
		l.pos++
	}
	t.end = int32(l.pos)
	l.afterText = t.kind == text
}

func (l *lexer) skipSpace() {
	for l.pos < len(l.src) {
		c, start := l.src[l.pos], l.pos
		switch {
		case isSpace(c):
			l.pos++
			continue
		case c == '-' && l.at(start+1) == '-':
			l.pos = l.lineEnd(start)
		case c == '/' && l.at(start+1) == '*':
			if !l.blockComment() {
				return
			}
		default:
			return
		}
		if l.annotations != nil {
			l.annotation(start)
		}
	}
}

func (l *lexer) lineEnd(i int) int {
	for i < len(l.src) && l.src[i] != '\n' && l.src[i] != '\r' {
		i++
	}
	return i
}

// blockComment skips a comment and those nested in it, and reports whether it ends.
func (l *lexer) blockComment() bool {
	depth := 0
	for ; l.pos+1 < len(l.src); l.pos++ {
		switch c, d := l.src[l.pos], l.src[l.pos+1]; {
		case c == '/' && d == '*':
			depth++
			l.pos++
		case c == '*' && d == '/':
			l.pos++
			if depth--; depth == 0 {
				l.pos++
				return true
			}
		}
	}
	l.pos = len(l.src)
	return false
}

func (l *lexer) number() {
	if base := l.at(l.pos+1) | 0x20; l.src[l.pos] == '0' && (base == 'x' || base == 'o' || base == 'b') && hexValue(l.at(l.pos+2)) >= 0 {
		for l.pos += 2; hexValue(l.at(l.pos)) >= 0 || l.at(l.pos) == '_'; {
			l.pos++
		}
		return
	}
	l.digits()
	if l.at(l.pos) == '.' && l.at(l.pos+1) != '.' {
		l.pos++
		l.digits()
	}
	if l.at(l.pos)|0x20 == 'e' {
		i := l.pos + 1
		if l.at(i) == '+' || l.at(i) == '-' {
			i++
		}
		if isDigit(l.at(i)) {
			l.pos = i
			l.digits()
		}
	}
}

func (l *lexer) digits() {
	src, i := l.src, l.pos
	for i < len(src) && (isDigit(src[i]) || src[i] == '_' && isDigit(l.at(i+1))) {
		i++
	}
	l.pos = i
}

// operator reads the longest operator that holds no comment. One made only of
// the standard's characters cannot end in a sign, so that a=-1 is three tokens.
func (l *lexer) operator() {
	start, i, standardOnly := l.pos, l.pos, true
	for ; i-start <= maxIdentifier && startKind[l.at(i)] == operator; i++ {
		c := l.src[i]
		if c == '-' && l.at(i+1) == '-' || c == '/' && l.at(i+1) == '*' {
			break
		}
		standardOnly = standardOnly && c >= '*' && c <= '>'
	}
	for standardOnly && i > start+1 && (l.src[i-1] == '+' || l.src[i-1] == '-') {
		i--
	}
	l.pos = i
}

func (l *lexer) dotOrColon(t *token) {
	switch second := l.at(l.pos + 1); {
	case t.kind == dot && isDigit(second):
		t.kind = number
		l.number()
	case t.kind == dot && second == '.':
		t.kind = stray
		l.pos += 2
	case t.kind == dot:
		l.pos++
	case second == ':':
		l.pos += 2
	case second == '=':
		t.kind = operator
		l.pos += 2
	default:
		t.kind = stray
		l.pos++
	}
}
