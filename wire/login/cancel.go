package login

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"
)

// The sizes of a cancel key's secret: protocol 3.0 fixes it, and 3.2 bounds it.
const (
	shortSecret = 4
	longSecret  = 32
	maxSecret   = 256
)

// CancelKey identifies a connection in a cancel request.
type CancelKey struct {
	PID    uint32
	Secret []byte
}

// NewCancelKey returns a random key for a client of protocol 3.minor. Its PID
// is positive as an int32, which is how drivers read it.
func NewCancelKey(minor int) CancelKey {
	size := shortSecret
	if minor >= 2 {
		size = longSecret
	}
	random := randomBytes(4 + size)
	return CancelKey{PID: max(1, binary.BigEndian.Uint32(random)&math.MaxInt32), Secret: random[4:]}
}

// ParseCancelKey decodes the body of a BackendKeyData, which is also the end of
// a cancel request. The key does not borrow body.
func ParseCancelKey(body []byte) (key CancelKey, ok bool) {
	if len(body) < 4+shortSecret || len(body) > 4+maxSecret {
		return CancelKey{}, false
	}
	return CancelKey{PID: binary.BigEndian.Uint32(body), Secret: slices.Clone(body[4:])}, true
}

// Equal compares the secrets in constant time.
func (k CancelKey) Equal(o CancelKey) bool {
	return subtle.ConstantTimeCompare(k.Secret, o.Secret) == 1 && k.PID == o.PID
}

// Request encodes the cancel request for k.
func (k CancelKey) Request() []byte { return packet(cancelRequestCode, k.body()) }

func (k CancelKey) body() []byte {
	return append(binary.BigEndian.AppendUint32(nil, k.PID), k.Secret...)
}

// Cancel sends a cancel request to h. It returns once the server has closed the
// connection, by when the backend has been signalled.
func Cancel(ctx context.Context, t *Target, h Host, key CancelKey) error {
	conn, err := Open(ctx, t, h)
	if err != nil {
		return err
	}
	defer conn.Close()
	x := begin(ctx, conn)
	defer x.end()
	if err := x.write(key.Request()); err != nil {
		return fmt.Errorf("send a cancel request to %s: %w", h, err)
	}
	// Any end of the connection is the answer: under TLS it is rarely a clean one.
	if _, err := io.CopyN(io.Discard, x, maxLoginMessage); err != nil && ctx.Err() != nil {
		return fmt.Errorf("await the cancel at %s: %w", h, ctx.Err())
	}
	return nil
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}
