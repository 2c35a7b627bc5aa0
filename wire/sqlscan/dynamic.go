package sqlscan

import (
	"bytes"
	"slices"
)

// hole stands for a computed part of dynamic SQL. In every encoding it reads as
// part of a word.
var hole = []byte("\x81\x81hole\x81\x81")

// dynamic reads ahead through the operand of PL/pgSQL's EXECUTE. It puts the
// statement together from the literals, with holes for the rest, and scans that.
func (p *parser) dynamic() {
	s := p.out
	start := len(s.text)
	v := p.preview()
	for v.advance(s); !endsCommand(v.tok); {
		p.commandPart(&v)
	}
	command := s.textFrom(start)
	if bytes.Contains(command, hole) {
		p.trait(Dynamic)
		p.computedLiterals()
	}
	p.nested(command, statements)
}

func endsCommand(t token) bool {
	return t.kind == end || t.kind == semicolon || t.keyword == kwInto || t.keyword == kwUsing || t.keyword == kwLoop
}

// commandPart appends one operand of a concatenation to the command.
func (p *parser) commandPart(v *preview) {
	s := p.out
	switch t := v.tok; {
	case t.kind == text:
		p.value(t)
	case t.kind == opening, t.kind == closing, t.kind == dot, string(p.raw(t)) == "||", p.is(t, "pg_catalog"):
	case t.kind == typecast:
		v.advance(s)
	case p.is(t, "format"):
		p.formatCall(v)
		return
	default:
		s.text = append(s.text, hole...)
		p.skipOperand(v, 0)
		return
	}
	v.advance(s)
}

func (p *parser) formatCall(v *preview) {
	s := p.out
	if v.advance(s); v.tok.kind != opening {
		s.text = append(s.text, hole...)
		return
	}
	if v.advance(s); v.tok.kind != text {
		s.text = append(s.text, hole...)
		p.skipOperand(v, 1)
		return
	}
	start := len(s.text)
	for v.tok.kind == text || string(p.raw(v.tok)) == "||" {
		if v.tok.kind == text {
			p.value(v.tok)
		}
		v.advance(s)
	}
	if v.tok.kind != comma && v.tok.kind != closing {
		s.text = append(s.text, hole...)
	}
	pattern := s.textFrom(start)
	s.text = slices.Delete(appendFormat(s.text, pattern), start, start+len(pattern))
	p.skipOperand(v, 1)
}

// appendFormat appends a pattern of format() with a hole for each specifier.
func appendFormat(dst, pattern []byte) []byte {
	for {
		before, after, found := bytes.Cut(pattern, []byte("%"))
		dst = append(dst, before...)
		n := bytes.IndexAny(after, "%sIL")
		if !found || n < 0 {
			return dst
		}
		if after[n] == '%' {
			dst = append(dst, '%')
		} else {
			dst = append(dst, hole...)
		}
		pattern = after[n+1:]
	}
}

// skipOperand moves to the next || outside the depth parentheses that are open.
func (p *parser) skipOperand(v *preview, depth int) {
	for ; v.tok.kind != end && v.tok.kind != semicolon; v.advance(p.out) {
		switch {
		case depth <= 0 && (endsCommand(v.tok) || string(p.raw(v.tok)) == "||"):
			return
		case v.tok.kind == opening:
			depth++
		case v.tok.kind == closing:
			depth--
		}
	}
}

// computedLiterals scans the literals that may fill the holes.
func (p *parser) computedLiterals() {
	v := p.preview()
	for before := v.tok; !endsCommand(v.tok); v.advance(p.out) {
		if v.tok.kind == text && (before.kind == comma || before.keyword == kwThen || p.is(before, "else")) {
			p.nested(p.content(v.tok), fragment)
		}
		before = v.tok
	}
}
