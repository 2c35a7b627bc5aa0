package login

import (
	"bufio"
	"context"
	"encoding/binary"
	"os"
	"sync"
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

const readAhead = 2048

// exchange is a stretch of blocking conversation that a context can interrupt.
// It reads ahead, and gives back what it did not use when it ends. One that only
// reads what has already arrived never blocks, and works in either mode of the Conn.
type exchange struct {
	*bufio.Reader
	interruptible
}

var exchanges = sync.Pool{New: func() any {
	x := new(exchange)
	x.Reader = bufio.NewReaderSize(reader{&x.interruptible}, readAhead)
	return x
}}

// begin returns an exchange that must not be used after its end.
func begin(ctx context.Context, conn *socket.Conn) *exchange {
	x, _ := exchanges.Get().(*exchange)
	x.ctx, x.conn = ctx, conn
	return x
}

// giveBack returns what was read ahead to the connection.
func (x *exchange) giveBack() {
	ahead, _ := x.Peek(x.Buffered())
	x.conn.Unread(ahead)
	_, _ = x.Discard(len(ahead))
}

func (x *exchange) end() {
	x.giveBack()
	if x.stop != nil && !x.stop() {
		<-x.interrupted
		_ = x.conn.SetDeadline(time.Time{})
	}
	x.interruptible = interruptible{}
	x.Reset(reader{&x.interruptible})
	exchanges.Put(x)
}

// interruptible watches ctx only from the first call that may have to wait.
type interruptible struct {
	ctx         context.Context
	conn        *socket.Conn
	stop        func() bool
	interrupted chan struct{}
}

func (i *interruptible) watch() {
	if i.stop != nil {
		return
	}
	i.interrupted = make(chan struct{})
	i.stop = context.AfterFunc(i.ctx, func() {
		_ = i.conn.SetDeadline(time.Unix(1, 0))
		close(i.interrupted)
	})
}

func (i *interruptible) write(p []byte) error {
	i.watch()
	_, err := i.conn.Write(p)
	return err
}

type reader struct{ *interruptible }

func (r reader) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, os.ErrDeadlineExceeded
	}
	if n, err := r.conn.Recv(p); n > 0 || err != nil {
		return n, err
	}
	r.watch()
	return r.conn.Read(p)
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
