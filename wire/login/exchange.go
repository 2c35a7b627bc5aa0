package login

import (
	"bufio"
	"context"
	"encoding/binary"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Limits on what a client may send before it has logged in.
const (
	maxStartupPacket = 10_000
	maxLoginMessage  = 64 << 10
)

// The codes that a first packet carries in place of a protocol version.
const (
	cancelRequestCode = 80877102
	sslRequestCode    = 80877103
	gssRequestCode    = 80877104
)

// The newest protocol that we speak.
const (
	protocolMajor = 3
	protocolMinor = 2
)

// The kinds of Authentication message.
const (
	authOK           = 0
	authCleartext    = 3
	authMD5          = 5
	authSASL         = 10
	authSASLContinue = 11
	authSASLFinal    = 12
)

// exchange is a stretch of blocking conversation that a context can interrupt.
// It reads ahead, and gives back what it did not use when it ends.
type exchange struct {
	*bufio.Reader
	conn        *socket.Conn
	stop        func() bool
	interrupted chan struct{}
}

func begin(ctx context.Context, conn *socket.Conn, buffer int) *exchange {
	x := &exchange{Reader: bufio.NewReaderSize(conn, buffer), conn: conn, interrupted: make(chan struct{})}
	x.stop = context.AfterFunc(ctx, func() {
		_ = conn.SetDeadline(time.Unix(1, 0))
		close(x.interrupted)
	})
	return x
}

func (x *exchange) write(p []byte) error {
	_, err := x.conn.Write(p)
	return err
}

// giveBack returns what was read ahead to the connection.
func (x *exchange) giveBack() {
	if ahead, _ := x.Peek(x.Buffered()); len(ahead) > 0 {
		x.conn.Unread(ahead)
	}
	x.Reset(x.conn)
}

func (x *exchange) end() {
	x.giveBack()
	if !x.stop() {
		<-x.interrupted
		_ = x.conn.SetDeadline(time.Time{})
	}
}

func appendMessage(dst []byte, kind byte, body []byte) []byte {
	dst = binary.BigEndian.AppendUint32(append(dst, kind), uint32(len(body)+4))
	return append(dst, body...)
}

func appendAuthentication(dst []byte, kind uint32, data string) []byte {
	return appendMessage(dst, 'R', append(binary.BigEndian.AppendUint32(nil, kind), data...))
}

// packet encodes a connection's first message, which has no type byte.
func packet(code uint32, body []byte) []byte {
	p := binary.BigEndian.AppendUint32(make([]byte, 0, 8+len(body)), uint32(8+len(body)))
	return append(binary.BigEndian.AppendUint32(p, code), body...)
}
