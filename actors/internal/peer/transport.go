package peer

import (
	"crypto/tls"
	"encoding/binary"
	"net"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// maxUnsent bounds what waits in the kernel, where a small stream's bytes
	// cannot pass a large one's.
	maxUnsent = 128 << 10

	// A yamux frame begins with a version, a type, flags, a stream and a length.
	yamuxHeaderSize = 12
	yamuxData       = 0
)

// transport is the connection under a yamux session, which reads it from one
// goroutine and writes it from another.
type transport struct {
	*tls.Conn
	received, sent atomic.Uint64
	held           []byte // a header whose body comes with the next Write
}

func newTransport(conn *tls.Conn) *transport {
	if tcp, ok := conn.NetConn().(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			// Without the option the link is only less fair.
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) })
		}
	}
	return &transport{Conn: conn}
}

func (t *transport) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	t.received.Add(uint64(n))
	return n, err
}

// Write joins a frame's header and body, which yamux writes apart, so that a
// query is one packet.
func (t *transport) Write(p []byte) (int, error) {
	t.sent.Add(uint64(len(p)))
	if len(t.held) > 0 {
		frame := append(t.held, p...) //nolint:gocritic // held gets the buffer back
		t.held = frame[:0]
		if _, err := t.Conn.Write(frame); err != nil {
			return 0, err
		}
		return len(p), nil
	}
	if len(p) == yamuxHeaderSize && p[1] == yamuxData && binary.BigEndian.Uint32(p[8:]) > 0 {
		t.held = append(t.held, p...)
		return len(p), nil
	}
	return t.Conn.Write(p)
}

// Close sends no TLS alert, which could block on a dead path.
func (t *transport) Close() error { return t.NetConn().Close() }

// discardUnsent makes Close drop what the kernel still holds. A query whose
// client was told of a failure should not set out when the path heals.
func (t *transport) discardUnsent() {
	if tcp, ok := t.NetConn().(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // it fails if the connection is closed already
	}
}
