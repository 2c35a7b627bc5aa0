package socket

import (
	"encoding/binary"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// acceptsPerTurn keeps a crowd of newcomers from starving the poller's other sockets.
	acceptsPerTurn = 16

	// deferSeconds is how long the kernel keeps a connection back until it has
	// input. Clients speak first, so that saves a wake-up and an empty read.
	deferSeconds = 1
)

// polledAcceptor accepts on a poller. Connections inherit their socket options
// from the listener.
type polledAcceptor struct {
	socket   *polled
	tcp      bool
	inherits bool // the listener took every option
	caughtUp bool // the backlog from before it did has been accepted
}

// newAcceptor moves the socket to a descriptor of its own. Go's poller would wake
// a thread for each connection to one that it knows.
func newAcceptor(l net.Listener) (acceptor, error) {
	s, ok := l.(syscall.Conn)
	if !ok {
		return portableAcceptor{l}, nil
	}
	fd, err := duplicate(s)
	if err != nil {
		return nil, err
	}
	a := new(polledAcceptor)
	if _, a.tcp = l.Addr().(*net.TCPAddr); a.tcp {
		a.inherits = setTCPOptions(fd)
	}
	if a.socket, err = newPolled(fd, l.Addr()); err != nil {
		return nil, err
	}
	_ = l.Close() // the socket stays open
	return a, nil
}

func (a *polledAcceptor) control(use func(fd uintptr)) error {
	a.socket.conn.mu.Lock()
	defer a.socket.conn.mu.Unlock()
	if a.socket.conn.released {
		return net.ErrClosed
	}
	use(uintptr(a.socket.fd))
	return nil
}

// preferSpeakers only saves work, so it may fail, as it does on a Unix socket.
func (a *polledAcceptor) preferSpeakers() {
	_ = a.control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, deferSeconds)
		// Each packet of a login gets an answer, which can carry the acknowledgement.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 0)
	})
}

func (a *polledAcceptor) run(handle Handler) (rest func(), err error) {
	stopped := make(chan struct{})
	a.socket.conn.watch(func(self Owner) bool {
		for i := range acceptsPerTurn {
			var c *Conn
			if c, err = a.accept(i > 0); c != nil {
				rest = handle(c)
			} else if err == nil {
				return false
			}
			if rest != nil || err != nil {
				close(stopped)
				return true
			}
		}
		a.socket.conn.Later(self)
		return false
	})
	<-stopped
	return rest, err
}

// accept returns nil and no error if nobody is waiting. If that is likely it
// looks first, because accept4 builds a socket even when it fails.
func (a *polledAcceptor) accept(lookFirst bool) (*Conn, error) {
	var peer unix.RawSockaddrAny
	fd, errno := uintptr(0), unix.EAGAIN
	err := a.control(func(listener uintptr) {
		if size := uint32(unix.SizeofSockaddrAny); !lookFirst || hasInput(listener) {
			fd, _, errno = unix.RawSyscall6(unix.SYS_ACCEPT4, listener, uintptr(unsafe.Pointer(&peer)),
				uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
		}
	})
	switch {
	case err != nil:
		return nil, err
	case errno == unix.EAGAIN:
		a.caughtUp = a.inherits
		return nil, nil
	case errno != 0:
		return nil, os.NewSyscallError("accept4", errno)
	case a.tcp && !a.caughtUp:
		setTCPOptions(int(fd))
	}
	d, err := newPolled(int(fd), addrOf(&peer))
	if err != nil {
		return nil, err
	}
	return &d.conn, nil
}

// hasInput reports true if it cannot tell.
func hasInput(fd uintptr) bool {
	var now unix.Timespec
	question := unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	n, _, _ := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&question)), 1, uintptr(unsafe.Pointer(&now)), 0, 0, 0)
	return n != 0
}

// Close takes the socket out of the epoll set itself. The kernel would not, for
// as long as a successor shares it.
func (a *polledAcceptor) Close() error {
	c := &a.socket.conn
	c.mu.Lock()
	err := a.socket.watch(unix.EPOLL_CTL_DEL, 0)
	c.release()
	c.mu.Unlock()
	c.notify()
	return err
}

func addrOf(raw *unix.RawSockaddrAny) net.Addr {
	port := func(p *uint16) int { return int(binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(p))[:])) }
	switch raw.Addr.Family {
	case unix.AF_INET:
		sa := (*unix.RawSockaddrInet4)(unsafe.Pointer(raw))
		return &net.TCPAddr{IP: append(net.IP(nil), sa.Addr[:]...), Port: port(&sa.Port)}
	case unix.AF_INET6:
		sa := (*unix.RawSockaddrInet6)(unsafe.Pointer(raw))
		return &net.TCPAddr{IP: append(net.IP(nil), sa.Addr[:]...), Port: port(&sa.Port)}
	}
	return &net.UnixAddr{Net: "unix", Name: "@"}
}
