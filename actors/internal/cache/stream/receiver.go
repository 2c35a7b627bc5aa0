package stream

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
)

// keptBytes is how much of a message is read. A change names its table first,
// and its row, which may be a gigabyte, is of no interest.
const keptBytes = 32 << 10

var errMalformed = errors.New("malformed replication message")

// receiver speaks the streaming replication protocol.
type receiver struct {
	conn     net.Conn
	in       *bufio.Reader
	body     []byte
	decoder  decoder
	position atomic.Uint64 // WAL before it may be recycled
	urgent   chan struct{} // the server wants a report now
}

func newReceiver(conn net.Conn, utf8 bool) *receiver {
	return &receiver{
		conn:    conn,
		in:      bufio.NewReaderSize(impatient{conn}, keptBytes),
		body:    make([]byte, keptBytes),
		decoder: decoder{utf8: utf8},
		urgent:  make(chan struct{}, 1),
	}
}

// impatient fails a read that the server leaves waiting beyond silenceLimit.
type impatient struct{ conn net.Conn }

func (r impatient) Read(p []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}
	return r.conn.Read(p)
}

func (r *receiver) run(ctx context.Context, started func(), commits chan<- transaction) error {
	for {
		kind, body, err := r.next()
		if err != nil {
			return fmt.Errorf("read the stream: %w", err)
		}
		switch kind {
		case 'W': // CopyBothResponse
			started()
		case 'd':
			if err := r.copyData(ctx, body, commits); err != nil {
				return err
			}
		case 'E':
			refusal, err := wire.ParseError(body)
			if err != nil {
				return err
			}
			return refusal
		case 'c', 'C', 'Z':
			return errors.New("the server ended the stream")
		}
	}
}

// next returns a message, cut to keptBytes and valid until the next call.
func (r *receiver) next() (kind byte, body []byte, err error) {
	header := r.body[:5]
	if _, err := io.ReadFull(r.in, header); err != nil {
		return 0, nil, err
	}
	kind = header[0]
	size := int(int32(binary.BigEndian.Uint32(header[1:]))) - 4
	if size < 0 {
		return 0, nil, errMalformed
	}
	body = r.body[:min(size, keptBytes)]
	if _, err := io.ReadFull(r.in, body); err != nil {
		return 0, nil, err
	}
	_, err = r.in.Discard(size - len(body))
	return kind, body, err
}

func (r *receiver) copyData(ctx context.Context, body []byte, commits chan<- transaction) error {
	switch {
	case len(body) >= 18 && body[0] == 'k': // keepalive: position, time, reply wanted
		r.advance(binary.BigEndian.Uint64(body[1:]))
		if body[17] != 0 {
			select {
			case r.urgent <- struct{}{}:
			default:
			}
		}
	case len(body) >= 25 && body[0] == 'w': // XLogData: two positions, time, text
		if done, ok := r.decoder.line(body[25:]); ok {
			r.advance(binary.BigEndian.Uint64(body[1:]))
			select {
			case commits <- done:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	default:
		return errMalformed
	}
	return nil
}

func (r *receiver) advance(position uint64) { r.position.Store(max(position, r.position.Load())) }

// report confirms our position, so that the slot holds no WAL back. Nothing is
// lost by confirming early, since a stream is never resumed.
func (r *receiver) report(ctx context.Context) error {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for {
		wantReply := byte(0)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			wantReply = 1
		case <-r.urgent:
		}
		if _, err := r.conn.Write(statusUpdate(r.position.Load(), wantReply)); err != nil {
			return fmt.Errorf("confirm the stream's position: %w", err)
		}
	}
}

func statusUpdate(position uint64, wantReply byte) []byte {
	b := []byte{'d', 0, 0, 0, 38, 'r'}
	for range 3 { // written, flushed, applied
		b = binary.BigEndian.AppendUint64(b, position)
	}
	epoch := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	b = binary.BigEndian.AppendUint64(b, uint64(time.Since(epoch).Microseconds()))
	return append(b, wantReply)
}
