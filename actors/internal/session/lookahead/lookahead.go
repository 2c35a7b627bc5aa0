// Package lookahead recognises batches of extended-query messages that can be
// answered without the primary, before any part of them is sent.
package lookahead

import (
	"bytes"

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

// Single is a batch that runs one statement to its end:
// [Parse] [Describe statement] Bind [Describe portal] Execute [Flush] Sync.
type Single struct {
	Bind                                        wire.Bind
	Parses, DescribesStatement, DescribesPortal bool
	Size                                        int
}

// The parts of a Single, in the order that they must come.
const (
	nothing = iota
	parsed
	describedStatement
	bound
	describedPortal
	executed
)

// OneQuery reports whether the input begins with a Single for the statement
// called name.
func OneQuery(input, name []byte) (one Single, m Match) {
	reached, flushed := nothing, false
	step := func(part int, ok bool) Match {
		ok = ok && part > reached && (part <= bound || reached >= bound)
		reached = part
		return GoOn(ok)
	}
	one.Size, m = Walk(input, func(f wire.Frame) Match {
		switch f.Kind {
		case 'P':
			one.Parses = true
			return step(parsed, true)
		case 'B':
			var ok bool
			one.Bind, ok = wire.ViewBind(f.Body)
			return step(bound, ok && bytes.Equal(one.Bind.Statement, name))
		case 'D':
			kind, target, ok := wire.ViewTarget(f.Body)
			if kind == 'S' {
				one.DescribesStatement = true
				return step(describedStatement, ok && bytes.Equal(target, name))
			}
			one.DescribesPortal = true
			return step(describedPortal, ok && kind == 'P' && bytes.Equal(target, one.Bind.Portal))
		case 'E':
			portal, limit, ok := wire.ViewExecute(f.Body)
			return step(executed, ok && limit == 0 && bytes.Equal(portal, one.Bind.Portal))
		}
		flushed = f.Kind == 'H'
		return GoOn(flushed && reached == executed)
	})
	// After a Flush the client may wait for its answer before it sends the Sync.
	if m == Yes && reached != executed || m == SoFar && flushed {
		m = No
	}
	return one, m
}
