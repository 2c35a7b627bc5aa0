package feed

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
)

// Board is the subscribers of one project, parked or not. Publishing takes no lock
// and allocates nothing. A nil Board is a lone node's, and has none.
type Board struct {
	readers atomic.Pointer[map[string][]*reader] // by database; copied on write
	born    time.Time
	written atomic.Int64 // the time from born to the last commit
}

type reader struct {
	link   *peer.Link
	edge   bool
	outbox *Outbox
}

// NewBoard returns a Board with no subscriber.
func NewBoard() *Board {
	b := &Board{born: time.Now()}
	b.readers.Store(new(map[string][]*reader))
	return b
}

// Committed publishes a commit to every subscriber but the node that knows of it
// already, which may be nil.
func (b *Board) Committed(database string, c Change, knows *peer.Link) {
	if b != nil {
		b.written.Store(int64(time.Since(b.born)))
		b.publish(database, c, func(r *reader) bool { return r.link != knows })
	}
}

// Heard publishes to the edges a change that the siblings learn of by themselves.
func (b *Board) Heard(database string, c Change) {
	if b != nil {
		b.publish(database, c, func(r *reader) bool { return r.edge })
	}
}

func (b *Board) publish(database string, c Change, to func(*reader) bool) {
	for _, r := range (*b.readers.Load())[database] {
		if to(r) {
			r.outbox.Add(c)
		}
	}
}

// quietFor returns how long this process is sure to have committed nothing.
func (b *Board) quietFor() time.Duration { return time.Since(b.born) - time.Duration(b.written.Load()) }

func (b *Board) join(database string, r *reader) (leave func()) {
	b.edit(database, func(readers []*reader) []*reader { return append(readers, r) })
	return func() {
		b.edit(database, func(readers []*reader) []*reader {
			return slices.DeleteFunc(readers, func(other *reader) bool { return other == r })
		})
	}
}

func (b *Board) edit(database string, change func([]*reader) []*reader) {
	for {
		old, next := b.readers.Load(), map[string][]*reader{}
		maps.Copy(next, *old)
		if next[database] = change(slices.Clone(next[database])); len(next[database]) == 0 {
			delete(next, database)
		}
		if b.readers.CompareAndSwap(old, &next) {
			return
		}
	}
}

// Origin publishes the commits of one relayed session. Its edge hears of them on the
// session's own stream, and hearing of one twice could end the result that its client
// read in between.
type Origin struct {
	Board    *Board
	Database string
	Edge     *peer.Link

	unconfirmed, closed atomic.Bool
}

// Committed is session.Database.Committed.
func (o *Origin) Committed(tables []uint64, all, ddl bool) {
	knows := o.Edge
	if o.unconfirmed.Store(true); o.closed.Load() {
		knows = nil
	}
	o.Board.Committed(o.Database, Change{Tables: tables, All: all, DDL: ddl}, knows)
}

// Parted records that the edge has read all that the session sent.
func (o *Origin) Parted() { o.unconfirmed.Store(false) }

// Closed makes up for the commits that the edge may not have read.
func (o *Origin) Closed() {
	if o.closed.Store(true); o.unconfirmed.Load() {
		o.Board.publish(o.Database, Everything, func(r *reader) bool { return r.link == o.Edge })
	}
}
