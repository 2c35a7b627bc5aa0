package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// protocol is the version of all that nodes say to each other, in every kind of stream.
const protocol = 1

// handshakeTimeout is also how long a dial into a cut path delays the next one.
const handshakeTimeout = 3 * time.Second

// maxUnsent bounds what waits in the kernel, where a small stream's bytes cannot pass a large one's.
const maxUnsent = 128 << 10

// greeting is the first message in each direction. Every version must be able to read it.
type greeting struct {
	Protocol int      `json:"protocol"`
	Version  string   `json:"version"`
	Name     string   `json:"name"`
	Region   string   `json:"region"`
	Instance string   `json:"instance"`
	Standing standing `json:"standing"`
}

// refusal is why two nodes that can reach each other make no link.
type refusal string

func (r refusal) Error() string { return string(r) }

const (
	errSelf    refusal = "the address is this node's own"
	errLeaving refusal = "one of the two nodes is stopping"
)

func isRefusal(err error) bool {
	_, refused := errors.AsType[refusal](err)
	return refused
}

// judge decides alike on both sides, so that each can log the reason.
func judge(ours, theirs greeting) error {
	switch {
	case theirs.Protocol != ours.Protocol:
		return refusal(fmt.Sprintf("node %q (pgbeamd %s) speaks protocol %d, and this node speaks %d",
			theirs.Name, theirs.Version, theirs.Protocol, ours.Protocol))
	case theirs.Instance == ours.Instance:
		return errSelf
	case theirs.Standing.Phase != serving || ours.Standing.Phase != serving:
		return errLeaving
	case theirs.Name == ours.Name:
		return refusal(fmt.Sprintf("the peer is also named %q; give each node its own node.name", ours.Name))
	}
	return nil
}

// Admit takes over a connection to this node's peer address. It returns when
// the handshake is over, with an error if that was refused or failed. To
// interrupt it, end ctx.
func (m *Mesh) Admit(ctx context.Context, conn net.Conn) error {
	if m == nil || m.announced.Load() == nil {
		return errors.Join(errors.New("this node takes no peers"), conn.Close())
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	_, err := m.shake(ctx, conn, nil)
	if errors.Is(err, errSelf) || errors.Is(err, errLeaving) {
		return nil
	}
	return err
}

func (m *Mesh) dial(ctx context.Context, t *target) (*Link, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", t.address)
	if err != nil {
		return nil, err
	}
	return m.shake(ctx, conn, t)
}

// shake makes a link of raw, or closes it. If the peer dialled, t is nil.
func (m *Mesh) shake(ctx context.Context, raw net.Conn, t *target) (*Link, error) {
	limitUnsent(raw)
	conn, err := socket.Adopt(raw)
	if err != nil {
		return nil, err
	}
	self, secure := m.announced.Load(), tls.Server
	if t != nil {
		secure = tls.Client
	}
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	var theirs greeting
	state, err := conn.StartTLS(ctx, func(c net.Conn) *tls.Conn { return secure(c, self.credentials.Config()) })
	if err != nil {
		err = fmt.Errorf("handshake: %w", err)
	} else {
		theirs, err = m.greet(conn, self.standing, t != nil)
	}
	if !keep() {
		err = fmt.Errorf("handshake: %w", ctx.Err())
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	l := newLink(m, conn, state.PeerCertificates, theirs, t)
	_, err = mailbox.Ask(context.WithoutCancel(ctx), m.actor, func(done chan<- struct{}) any { return linked{l, done} })
	if err != nil {
		l.close(errStopped)
	}
	return l, context.Cause(l.ctx)
}

// limitUnsent ignores failure, which only makes the link less fair.
func limitUnsent(conn net.Conn) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) })
		}
	}
}

// greet lets the dialler speak first, so that large greetings cannot block each other.
func (m *Mesh) greet(conn net.Conn, s standing, dialled bool) (theirs greeting, err error) {
	ours := greeting{protocol, m.options.Version, m.options.Name, m.options.Region, m.instance, s}
	if dialled {
		err = writeJSON(conn, ours)
	}
	if err == nil {
		err = readJSON(conn, &theirs)
	}
	if err == nil && !dialled {
		err = writeJSON(conn, ours)
	}
	if err != nil {
		return theirs, fmt.Errorf("handshake: %w", err)
	}
	return theirs, judge(ours, theirs)
}
