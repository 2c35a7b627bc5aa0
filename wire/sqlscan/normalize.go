package sqlscan

import (
	"strconv"
	"strings"
)

// maxNormalized bounds the text of a shape, of which a project keeps thousands.
const maxNormalized = 4096

// Normalize returns the shape of sql as text: without comments, with single
// spaces, and with $1, $2, ... for its literals and parameters, so it holds none
// of the user's values. Long text is cut short and ends in "…".
func Normalize(sql []byte, d Dialect) string {
	p := parser{lexer: lexer{src: sql, dialect: d}}
	var out []byte
	literals, separate := 0, false
	for p.start(); p.tok.kind != end && len(out) <= maxNormalized; p.shift() {
		switch {
		case p.tok.kind == semicolon:
			separate = len(out) > 0
			continue
		case separate:
			out, separate = append(out, "; "...), false
		case len(out) > 0 && p.needsSpace():
			out = append(out, ' ')
		}
		if p.atSign() {
			p.shift()
		}
		if p.tok.kind >= text && p.tok.kind <= param {
			literals++
			out = strconv.AppendInt(append(out, '$'), int64(literals), 10)
		} else {
			raw := p.raw(p.tok)
			out = append(out, raw[:min(len(raw), maxNormalized+1)]...)
		}
	}
	if len(out) > maxNormalized {
		out = append(out[:maxNormalized], "…"...)
	}
	return strings.ToValidUTF8(string(out), "?")
}

// needsSpace reports whether the current token stood apart from the last, or
// would run into it once literals are replaced.
func (p *parser) needsSpace() bool {
	return p.prev.end < p.tok.start || p.prev.kind <= param && (p.tok.kind <= param || p.atSign())
}
