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

// Accept waits this long, doubling, while the system is out of resources.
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
	if portableOnly() {
		return Wrap(stream), nil
	}
	return adopt(stream)
}

// acceptor is a driver's side of a Listener.
type acceptor interface {
	accept() (*Conn, error)
	Close() error
}

type portableAcceptor struct{ net.Listener }

func (a portableAcceptor) accept() (*Conn, error) {
	stream, err := a.Accept()
	if err != nil {
		return nil, err
	}
	return Wrap(stream), nil
}

// Listener accepts Conns.
type Listener struct {
	acceptor acceptor
	addr     net.Addr
	closed   chan struct{}
	once     sync.Once
}

// Listen takes over l. Close the Listener, not l.
func Listen(l net.Listener) (*Listener, error) {
	listener := &Listener{acceptor: portableAcceptor{l}, addr: l.Addr(), closed: make(chan struct{})}
	if !portableOnly() {
		var err error
		if listener.acceptor, err = newAcceptor(l); err != nil {
			return nil, err
		}
	}
	return listener, nil
}

// Accept waits for a connection. It outlasts a lack of descriptors or memory,
// and connections that broke in the backlog. After Close it returns
// net.ErrClosed.
func (l *Listener) Accept() (*Conn, error) {
	for pause := firstAcceptPause; ; {
		c, err := l.acceptor.accept()
		if err == nil {
			return c, nil
		}
		select {
		case <-l.closed:
			return nil, net.ErrClosed
		default:
		}
		var errno syscall.Errno
		if !errors.As(err, &errno) {
			return nil, err
		}
		switch errno {
		case syscall.EBADF, syscall.EINVAL, syscall.ENOTSOCK:
			return nil, err
		case syscall.ECONNABORTED, syscall.EINTR:
			continue
		default:
		}
		select {
		case <-l.closed:
		case <-time.After(pause):
			pause = min(2*pause, maxAcceptPause)
		}
	}
}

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
