package session

import (
	"context"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// server is a connection that answers as PostgreSQL does, and what sessions have
// left on it. Exactly one of pooled and stream is set.
type server struct {
	conn   *socket.Conn
	pooled *upstream.Server
	stream Stream // to this client's session on its home node
	// spare is set if pooled belongs to no pool. It is cleared when that is closed.
	spare *atomic.Bool

	settings, status settings.Values
	statements       statements.Server
	condition        condition
	sequences        uint64 // whose currval and lastval it has; 0 for nobody's
	surveyed         bool   // it is a replica's, and known to run reads
}

// serverOf returns our record of a pooled server, which lasts until it is reset.
func serverOf(pooled *upstream.Server) *server {
	sv, ok := pooled.State.(*server)
	if !ok {
		sv = &server{conn: pooled.Conn, pooled: pooled, status: settings.Of(pooled.Status)}
		pooled.State = sv
	}
	return sv
}

// relayed reports whether sv is a stream. A nil server is not.
func (sv *server) relayed() bool { return sv != nil && sv.stream != nil }

// is reports whether sv is our record of pooled.
func (sv *server) is(pooled *upstream.Server) bool { return sv != nil && sv.pooled == pooled }

func (sv *server) reported(name, value string) {
	if sv.status = sv.status.With(name, value); !sv.relayed() {
		sv.pooled.Status[name] = value
	}
}

func (sv *server) cancel(ctx context.Context) error {
	if sv.relayed() {
		return sv.stream.Cancel(ctx)
	}
	return sv.pooled.Cancel(ctx)
}

// condition is what has to happen to a server before its next client.
type condition uint8

const (
	clean  condition = iota
	dirty            // it needs DISCARD ALL
	broken           // it is closed
)

func (c condition) String() string { return [...]string{"clean", "dirty", "broken"}[c] }

// worsen notes that sv is at best in condition c.
func (sv *server) worsen(c condition) { sv.condition = max(sv.condition, c) }

// release ends the loan of a server that runs nothing.
func (sv *server) release(c condition) {
	switch c = max(c, sv.condition); {
	case sv.relayed() && c != broken:
		_, _ = sv.conn.Send(wire.AppendTerminate(nil)), sv.conn.Close()
	case sv.spare != nil, c == broken:
		sv.discard(false, nil)
	case c == dirty:
		sv.pooled.Reset()
	default:
		sv.pooled.Release()
	}
}

// discard is upstream.Server.Discard. The home node does the same for a stream.
func (sv *server) discard(running bool, gone func()) {
	switch {
	case sv.relayed():
		_ = sv.conn.Close() // nothing more is wanted of it
	case sv.spare != nil:
		_, _ = sv.conn.Send(wire.AppendTerminate(nil)), sv.conn.Close()
		sv.spare.Store(false)
	default:
		sv.pooled.Discard(running, gone)
	}
}
