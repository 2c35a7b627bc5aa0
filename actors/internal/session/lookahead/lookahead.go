// Package lookahead recognises batches of extended-query messages that can be
// answered without the primary, before any part of them is sent.
package lookahead

import (
	"bytes"
	"slices"

	"github.com/pgbeamd/pgbeamd/wire"
)

// Match is whether the input begins with the kind of batch that was asked about.
type Match uint8

const (
	// No is final.
	No Match = iota
	// Yes is final.
	Yes
	// SoFar means that the input ended before anything spoke against it.
	SoFar
)

// maxMessages bounds the work of one look.
const maxMessages = 1024

// Walk calls fits for each message up to the first Sync, while it agrees. It
// returns the size of the batch.
func Walk(input []byte, fits func(wire.Frame) Match) (size int, m Match) {
	rest := input
	for range maxMessages {
		f, after, ok := wire.NextFrame(rest)
		switch {
		case ok && f.Size < 0:
			return 0, No
		case !ok || !f.Whole():
			return 0, SoFar
		case f.Kind == 'S' && f.Size == 0:
			return len(input) - len(after), Yes
		}
		if m := fits(f); m != SoFar {
			return 0, m
		}
		rest = after
	}
	return 0, No
}

// GoOn turns a condition into an answer for Walk.
func GoOn(ok bool) Match {
	if ok {
		return SoFar
	}
	return No
}

// OnlyParses reports whether nothing is bound or run before the next Sync or Flush.
// The size is that of the batch if a Sync ends it, and otherwise 0.
func OnlyParses(input []byte) (size int, m Match) {
	return Walk(input, func(f wire.Frame) Match {
		if f.Kind == 'H' {
			return Yes
		}
		return GoOn(f.Kind == 'P' || f.Kind == 'D' || f.Kind == 'C')
	})
}

// Step is one message of a Single that needs an answer.
type Step uint8

// The steps.
const (
	Parse Step = iota + 1
	DescribeStatement
	Bind
	DescribePortal
	Execute
	ClosePortal
	CloseStatement
)

// Single is a batch that runs one statement to its end. It has one Bind and one
// Execute, and at most one of each other Step.
type Single struct {
	Bind  wire.Bind
	Steps [CloseStatement]Step // in the order sent, then zeros
	Size  int
}

// Has reports whether the batch holds a step.
func (s *Single) Has(step Step) bool { return slices.Contains(s.Steps[:], step) }

// add appends a step, if ok and if it is the first of its kind.
func (s *Single) add(step Step, ok bool) Match {
	if !ok || s.Has(step) {
		return No
	}
	s.Steps[slices.Index(s.Steps[:], 0)] = step
	return SoFar
}

func (s *Single) take(f wire.Frame, name []byte) Match {
	bound, executed := s.Has(Bind), s.Has(Execute)
	switch f.Kind {
	case 'P':
		return s.add(Parse, s.Steps[0] == 0)
	case 'B':
		var ok bool
		s.Bind, ok = wire.ViewBind(f.Body)
		return s.add(Bind, ok && bytes.Equal(s.Bind.Statement, name))
	case 'E':
		portal, limit, ok := wire.ViewExecute(f.Body)
		return s.add(Execute, ok && bound && limit == 0 && bytes.Equal(portal, s.Bind.Portal))
	case 'D', 'C':
		kind, target, ok := wire.ViewTarget(f.Body)
		isPortal := ok && kind == 'P' && bound && bytes.Equal(target, s.Bind.Portal)
		switch {
		case f.Kind == 'C' && kind == 'S':
			return s.add(CloseStatement, ok && executed && bytes.Equal(target, name))
		case f.Kind == 'C':
			return s.add(ClosePortal, isPortal && executed)
		case kind == 'S':
			return s.add(DescribeStatement, ok && !executed && bytes.Equal(target, name))
		}
		return s.add(DescribePortal, isPortal && !executed)
	}
	return No
}

// OneQuery reports whether the input begins with a Single for the statement
// called name.
func OneQuery(input, name []byte) (one Single, m Match) {
	one.Size, m = WalkWhole(input, func(f wire.Frame) Match { return one.take(f, name) })
	if m == Yes && !one.Has(Execute) {
		m = No
	}
	return one, m
}

// WalkWhole is Walk for a batch that is of use only as a whole. It passes over a
// Flush if the Sync has arrived too. If not, the client may be waiting for replies.
func WalkWhole(input []byte, fits func(wire.Frame) Match) (size int, m Match) {
	flushed := false
	size, m = Walk(input, func(f wire.Frame) Match {
		if f.Kind == 'H' {
			flushed = true
			return SoFar
		}
		return fits(f)
	})
	if m == SoFar && flushed {
		m = No
	}
	return size, m
}
