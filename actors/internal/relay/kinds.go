package relay

import (
	"bytes"
	"context"
	"encoding/gob"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// addressed is a message for one of the peer's projects.
type addressed[T any] struct {
	Project string
	Body    T
}

// Procedure is a kind of request that takes one round trip.
type Procedure[Request, Reply any] string

// Call asks a peer. Its refusal is a *wire.Error, and any other error is the path's.
func (p Procedure[Request, Reply]) Call(ctx context.Context, l *peer.Link, project string, r Request) (Reply, error) {
	return peer.Call[addressed[Request], Reply](ctx, l, string(p), addressed[Request]{project, r})
}

// Serve answers the peers' calls.
func (p Procedure[Request, Reply]) Serve(m *peer.Mesh, answer func(ctx context.Context, from *peer.Link, project string, r Request) (Reply, error)) {
	peer.Serve(m, string(p), func(ctx context.Context, from *peer.Link, r addressed[Request]) (Reply, error) {
		reply, err := answer(ctx, from, r.Project, r.Body)
		if err != nil {
			return reply, wire.AsError(err)
		}
		return reply, nil
	})
}

// Channel is a kind of stream.
type Channel[Header any] string

// Open starts a stream without a round trip.
func (c Channel[Header]) Open(l *peer.Link, project string, h Header) *socket.Conn {
	var header bytes.Buffer
	_ = gob.NewEncoder(&header).Encode(addressed[Header]{project, h}) // the peer refuses what is not whole
	return l.Open(string(c), header.Bytes())
}

// Serve hands the peers' streams over to take.
func (c Channel[Header]) Serve(m *peer.Mesh, take func(from *peer.Link, project string, h Header, stream *socket.Conn)) {
	m.Handle(string(c), func(from *peer.Link, header []byte, stream *socket.Conn) {
		var h addressed[Header]
		if gob.NewDecoder(bytes.NewReader(header)).Decode(&h) != nil {
			_ = stream.Close()
			return
		}
		take(from, h.Project, h.Body, stream)
	})
}
