package statements

import (
	"iter"
	"maps"
	"sync"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	maxNamed = 10_000
	maxBytes = 64 << 20
	// significantName is how much of a statement's name PostgreSQL looks at.
	significantName = 63
	maxRecycled     = 16 << 10
)

// Client is the statements that one client has. Changes are made when a request
// is sent and undone if it fails, so they are right for the rest of that batch.
// The zero Client has none.
type Client struct {
	named map[string]*Statement
	bytes int
	// A pipeline may replace the unnamed statement many times before the first
	// reply, so the outcome is tracked apart from the intent.
	unnamed, confirmed *Statement
	replacements       int
}

// Find returns the statement called name, or nil. The empty name is the unnamed
// statement.
func (c *Client) Find(name []byte) *Statement {
	if len(name) == 0 {
		return c.unnamed
	}
	return c.named[string(name[:min(len(name), significantName)])]
}

// Admit reports the limit that s would exceed, if any.
func (c *Client) Admit(s *Statement) *wire.Error {
	const hint = "Close or DEALLOCATE statements that are no longer needed."
	switch {
	case len(c.named) >= maxNamed:
		return wire.LimitExceeded("prepared statements of one client", maxNamed).WithHint(hint)
	case c.bytes+s.size() > maxBytes:
		return wire.LimitExceeded("text of one client's prepared statements", "64 MiB").WithHint(hint)
	}
	return nil
}

// Add adds a named statement.
func (c *Client) Add(s *Statement) {
	if c.named == nil {
		c.named = map[string]*Statement{}
	}
	c.named[s.Name] = s
	c.bytes += s.size()
}

// Remove removes a named statement.
func (c *Client) Remove(s *Statement) {
	if c.named[s.Name] != s {
		return
	}
	delete(c.named, s.Name)
	if c.bytes -= s.size(); len(c.named) == 0 {
		c.named = nil // a map never shrinks
	}
}

// RemoveAll removes every named statement.
func (c *Client) RemoveAll() { c.named, c.bytes = nil, 0 }

// Named yields the named statements.
func (c *Client) Named() iter.Seq[*Statement] { return maps.Values(c.named) }

// Replace records a request that makes s, or none if s is nil, the unnamed
// statement. Follow it with Replaced or NotReplaced.
func (c *Client) Replace(s *Statement) {
	c.unnamed = s
	c.replacements++
}

// Replaced records that the oldest replacement left s. No request may still refer
// to the statement that it replaced.
func (c *Client) Replaced(s *Statement) {
	if old := c.confirmed; old != nil && cap(old.SQL) <= maxRecycled {
		recycle(old)
	}
	c.confirmed = s
	c.NotReplaced()
}

// NotReplaced records that a replacement was skipped.
func (c *Client) NotReplaced() {
	if c.replacements--; c.replacements == 0 {
		c.unnamed = c.confirmed
	}
}

var recycled = sync.Pool{New: func() any { return new(Statement) }}

// New returns a statement that owns copies of sql and types. An unnamed one
// usually costs no allocation.
func New(name, sql, types []byte) *Statement {
	var s *Statement
	if len(name) == 0 {
		s, _ = recycled.Get().(*Statement)
	} else {
		s = &Statement{Name: string(name[:min(len(name), significantName)])}
	}
	s.SQL, s.Types = append(s.SQL, sql...), append(s.Types, types...)
	return s
}

// recycle gives back an unnamed statement to which nothing refers.
func recycle(s *Statement) {
	*s = Statement{SQL: s.SQL[:0], Types: s.Types[:0]}
	recycled.Put(s)
}
