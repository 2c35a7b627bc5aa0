package sqlscan

import (
	"bytes"
	"time"
)

const (
	annotationPrefix = "@pgbeam:"
	maxSeconds       = 1<<31 - 1
)

const (
	unknownDirective = "pgbeam annotation ignored: expected @pgbeam:cache or @pgbeam:replica"
	unknownOption    = "pgbeam annotation ignored: @pgbeam:cache takes maxAge=SECONDS, swr=SECONDS or noCache, and @pgbeam:replica takes nothing"
	badSeconds       = "pgbeam annotation ignored: maxAge and swr take a number of seconds, such as maxAge=300"
)

// annotation looks at the comment from start to pos. It is ours if it begins with our prefix.
func (l *lexer) annotation(start int) {
	content := l.src[start+2 : l.pos]
	if l.src[start] == '/' {
		content = content[:len(content)-2]
	}
	first, rest := nextField(content)
	if !hasPrefixFold(first, annotationPrefix) {
		return
	}
	s := l.annotations
	if hints, warning := parseAnnotation(s.Hints, first, rest); warning == "" {
		s.Hints = hints
	} else if len(s.Warnings) < maxWarnings {
		s.Warnings = append(s.Warnings, warning)
	}
	s.Hints.Annotated = true
	if len(s.Cuts) < maxCuts {
		s.Cuts = append(s.Cuts, l.cut(start))
	}
}

// cut chooses what to remove of the comment from start to pos. That is all of it
// and the white space after it, unless its neighbours would then run together.
func (l *lexer) cut(start int) Span {
	stop := l.pos
	for isSpace(l.at(stop)) {
		stop++
	}
	next := l.at(stop)
	switch {
	case stop == len(l.src), start == 0:
		return Span{start, stop}
	case l.afterText && (next == '\'' || next == '-' || next == '/'):
		// With only white space between them, two strings may become one.
	case isSpace(l.src[start-1]) || bytes.IndexByte([]byte("(,;"), l.src[start-1]) >= 0:
		return Span{start, stop}
	case stop > l.pos:
		return Span{start, stop - 1}
	}
	if l.src[start] == '-' {
		return Span{start + 2, l.pos}
	}
	return Span{start + 2, l.pos - 2} // leaves /**/
}

// parseAnnotation adds the fields of one comment to h, or says what is wrong with them.
func parseAnnotation(h Hints, field, rest []byte) (_ Hints, warning string) {
	for caching := false; len(field) > 0; field, rest = nextField(rest) {
		key, value, _ := bytes.Cut(field, []byte("="))
		valid := true
		switch {
		case equalFold(field, annotationPrefix+"cache"):
			h.Cache, caching = true, true
		case equalFold(field, annotationPrefix+"replica"):
			h.Replica, caching = true, false
		case equalFold(field, annotationPrefix+"nocache"), caching && equalFold(field, "nocache"):
			h.NoCache = true
		case field[0] == '@':
			return h, unknownDirective
		case caching && equalFold(key, "maxage"):
			h.MaxAge, valid = parseSeconds(value)
			h.HasMaxAge = true
		case caching && equalFold(key, "swr"):
			h.SWR, valid = parseSeconds(value)
			h.HasSWR = true
		default:
			return h, unknownOption
		}
		if !valid {
			return h, badSeconds
		}
	}
	h.Cache = h.Cache && !h.NoCache
	return h, ""
}

func nextField(b []byte) (field, rest []byte) {
	for len(b) > 0 && isSpace(b[0]) {
		b = b[1:]
	}
	n := 0
	for n < len(b) && !isSpace(b[n]) {
		n++
	}
	return b[:n], b[n:]
}

// parseSeconds reads a number such as 300 or 0.5.
func parseSeconds(b []byte) (d time.Duration, ok bool) {
	whole, fraction, _ := bytes.Cut(b, []byte("."))
	var seconds int64
	for _, c := range whole {
		if seconds = seconds*10 + int64(c-'0'); !isDigit(c) || seconds > maxSeconds {
			return 0, false
		}
	}
	d = time.Duration(seconds) * time.Second
	unit := time.Second
	for _, c := range fraction {
		if !isDigit(c) {
			return 0, false
		}
		unit /= 10
		d += unit * time.Duration(c-'0')
	}
	return d, len(whole)+len(fraction) > 0
}
