package socket

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// Serve waits this long, doubling, while the system is out of resources.
const (
	firstAcceptPause = 5 * time.Millisecond
	maxAcceptPause   = 250 * time.Millisecond
)

func chosenDriver() string { return os.Getenv("PGBEAMD_DRIVER") }
func portableOnly() bool   { return chosenDriver() == "portable" }

// Dial connects as net.Dialer does. TCP sockets have keepalive and no delay.
func Dial(ctx context.Context, network, address string) (*Conn, error) {
	stream, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return Adopt(stream)
}

// Adopt takes over a connection that package net made, even if it fails.
func Adopt(stream net.Conn) (*Conn, error) {
	if portableOnly() {
		return Wrap(stream), nil
	}
	return adopt(stream)
}

// Handler takes over a new connection. It may run on a poller, so it must not
// block. To hold further connections back it returns rest, which may.
type Handler func(*Conn) (rest func())

// acceptor is a driver's side of a Listener.
type acceptor interface {
	run(Handler) (rest func(), err error) // until it has one or the other
	preferSpeakers()
	control(use func(fd uintptr)) error
	Close() error
}

type portableAcceptor struct{ net.Listener }

func (portableAcceptor) preferSpeakers() {}

func (a portableAcceptor) control(use func(fd uintptr)) error {
	s, ok := a.Listener.(syscall.Conn)
	if !ok {
		return errors.ErrUnsupported
	}
	raw, err := s.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(use)
}

func (a portableAcceptor) run(handle Handler) (rest func(), _ error) {
	for rest == nil {
		stream, err := a.Accept()
		if err != nil {
			return nil, err
		}
		rest = handle(Wrap(stream))
	}
	return rest, nil
}

// Listener accepts Conns.
type Listener struct {
	acceptor acceptor
	addr     net.Addr
	closed   chan struct{}
	once     sync.Once
}

// Listen takes over l, of which only Addr may still be used. The file of a Unix
// socket is left for the caller to remove.
func Listen(l net.Listener) (*Listener, error) {
	if unix, ok := l.(*net.UnixListener); ok {
		unix.SetUnlinkOnClose(false)
	}
	listener := &Listener{acceptor: portableAcceptor{l}, addr: l.Addr(), closed: make(chan struct{})}
	if !portableOnly() {
		var err error
		if listener.acceptor, err = newAcceptor(l); err != nil {
			return nil, err
		}
	}
	return listener, nil
}

// Serve hands each connection to handle, one at a time. It outlasts a lack of
// descriptors or memory, and connections that broke in the backlog. After Close
// it returns net.ErrClosed. Peers are expected to speak first: one that says
// nothing may be handed over a second late.
func (l *Listener) Serve(handle Handler) error {
	l.acceptor.preferSpeakers()
	for {
		rest, err := l.untilRest(handle)
		if err != nil {
			return err
		}
		rest()
	}
}

func (l *Listener) untilRest(handle Handler) (func(), error) {
	pause := firstAcceptPause
	noting := func(c *Conn) func() {
		pause = firstAcceptPause
		return handle(c)
	}
	for {
		rest, err := l.acceptor.run(noting)
		if err == nil {
			return rest, nil
		}
		select {
		case <-l.closed:
			return nil, net.ErrClosed
		default:
		}
		switch errno, _ := errors.AsType[syscall.Errno](err); errno {
		case 0, syscall.EBADF, syscall.EINVAL, syscall.ENOTSOCK:
			return nil, err
		case syscall.ECONNABORTED, syscall.EINTR:
		default:
			time.Sleep(pause)
			pause = min(2*pause, maxAcceptPause)
		}
	}
}

// Control lends the socket's descriptor for the length of a call.
func (l *Listener) Control(use func(fd uintptr)) error { return l.acceptor.control(use) }

// Close stops accepting. Accepted connections go on.
func (l *Listener) Close() (err error) {
	l.once.Do(func() {
		close(l.closed)
		err = l.acceptor.Close()
	})
	return err
}

// Addr returns the address that it listens on.
func (l *Listener) Addr() net.Addr { return l.addr }
