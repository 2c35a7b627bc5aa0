package peer

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// envelope is a request or its outcome. It travels as gob, because JSON would
// spoil text that is not UTF-8.
type envelope[T any] struct {
	Value    T
	Failure  string
	Response []byte // the body of an ErrorResponse, if the failure was one
}

// Call has the peer's Serve function for kind answer request, in one round trip.
// Both types must suit encoding/gob. A *wire.Error comes back as one, and any
// other error of the peer's as its text. If the path fails it is ErrLinkDown.
func Call[Request, Reply any](ctx context.Context, l *Link, kind string, request Request) (Reply, error) {
	var none Reply
	header, err := envelope[Request]{Value: request}.encode()
	if err != nil {
		return none, err
	}
	s := l.Open(kind, header)
	defer s.Close()
	defer context.AfterFunc(ctx, func() { _ = s.Close() })()
	body, err := readMessage(s)
	if err != nil && ctx.Err() != nil {
		return none, ctx.Err()
	}
	if errors.Is(err, io.EOF) {
		return none, fmt.Errorf("node %s did not answer a %q request", l.name, kind)
	} else if err != nil {
		return none, err
	}
	return decode[Reply](body)
}

// Serve answers the calls of one kind. The context ends when the caller gives up
// or the link ends.
func Serve[Request, Reply any](m *Mesh, kind string, answer func(ctx context.Context, from *Link, r Request) (Reply, error)) {
	m.Handle(kind, func(from *Link, header []byte, s *socket.Conn) {
		defer s.Close()
		ctx, cancel := context.WithCancel(from.ctx)
		defer cancel()
		go func() {
			_, _ = s.Read(make([]byte, 1)) // the caller sends nothing more but its end
			cancel()
		}()
		var reply Reply
		request, err := decode[Request](header)
		if err == nil {
			reply, err = answer(ctx, from, request)
		}
		_, _ = s.Write(appendMessage(nil, encodeOutcome(reply, err))) // nobody is left to tell
	})
}

func encodeOutcome[T any](value T, err error) (body []byte) {
	if err == nil {
		if body, err = (envelope[T]{Value: value}).encode(); err == nil {
			return body
		}
	}
	// gob matches fields by name, so this reads as any envelope.
	failure := struct {
		Failure  string
		Response []byte
	}{Failure: "peer: " + err.Error()}
	if response, ok := errors.AsType[*wire.Error](err); ok {
		failure.Response = response.Append(nil)[wire.HeaderSize:]
	}
	var out bytes.Buffer
	_ = gob.NewEncoder(&out).Encode(failure) // text and bytes always encode
	return out.Bytes()
}

func (e envelope[T]) encode() ([]byte, error) {
	var out bytes.Buffer
	err := gob.NewEncoder(&out).Encode(&e)
	if err == nil && out.Len() > maxMessage {
		err = tooLarge(int64(out.Len()))
	}
	return out.Bytes(), err
}

func decode[T any](body []byte) (T, error) {
	var e envelope[T]
	err := gob.NewDecoder(bytes.NewReader(body)).Decode(&e)
	if err != nil || e.Failure == "" {
		return e.Value, err
	}
	if response, err := wire.ParseError(e.Response); err == nil && len(e.Response) > 0 {
		return e.Value, response
	}
	return e.Value, errors.New(e.Failure)
}
