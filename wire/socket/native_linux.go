package socket

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// tcpOptions are the ones that package net gives its own connections.
var tcpOptions = [...]struct{ level, name, value int }{
	{unix.IPPROTO_TCP, unix.TCP_NODELAY, 1},
	{unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1},
	{unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, 15},
	{unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, 15},
	{unix.IPPROTO_TCP, unix.TCP_KEEPCNT, 9},
}

func setTCPOptions(fd int) (ok bool) {
	ok = true
	for _, o := range tcpOptions {
		ok = unix.SetsockoptInt(fd, o.level, o.name, o.value) == nil && ok
	}
	return ok
}

// duplicate returns a descriptor for s that Go's own poller does not know.
func duplicate(s syscall.Conn) (fd int, err error) {
	raw, err := s.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(original uintptr) {
		fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0)
	})
	return fd, errors.Join(controlErr, os.NewSyscallError("fcntl", err))
}

// adopt moves a connection that was just dialled to a poller.
func adopt(stream net.Conn) (*Conn, error) {
	s, ok := stream.(syscall.Conn)
	if !ok {
		return Wrap(stream), nil
	}
	defer stream.Close()
	fd, err := duplicate(s)
	if err != nil {
		return nil, err
	}
	return newPolled(fd, stream.RemoteAddr())
}

// rawAcceptor costs two system calls for a connection, accept4 and epoll_ctl.
// Socket options are inherited from the listener.
type rawAcceptor struct {
	listener net.Listener
	file     *os.File // package net lends no way to wait on a listener
	raw      syscall.RawConn
	tcp      bool
	inherits bool        // the listener took every option
	caughtUp atomic.Bool // the backlog from before it did has been accepted
}

func newAcceptor(l net.Listener) (acceptor, error) {
	s, ok := l.(syscall.Conn)
	if !ok {
		return portableAcceptor{l}, nil
	}
	if _, err := pollers(); err != nil {
		return nil, err
	}
	fd, err := duplicate(s)
	if err != nil {
		return nil, err
	}
	a := &rawAcceptor{listener: l, file: os.NewFile(uintptr(fd), "listener")}
	_, a.tcp = l.Addr().(*net.TCPAddr)
	a.inherits = a.tcp && setTCPOptions(fd)
	if a.raw, err = a.file.SyscallConn(); err != nil {
		return nil, errors.Join(err, a.file.Close())
	}
	return a, nil
}

func (a *rawAcceptor) accept() (*Conn, error) {
	var (
		fd    uintptr
		errno syscall.Errno
		peer  unix.RawSockaddrAny
	)
	err := a.raw.Read(func(listener uintptr) bool {
		size := uint32(unix.SizeofSockaddrAny)
		fd, _, errno = unix.RawSyscall6(unix.SYS_ACCEPT4, listener, uintptr(unsafe.Pointer(&peer)),
			uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
		if errno == unix.EAGAIN {
			a.caughtUp.Store(a.inherits)
		}
		return errno != unix.EAGAIN
	})
	if err != nil {
		return nil, err
	}
	if errno != 0 {
		return nil, os.NewSyscallError("accept4", errno)
	}
	if a.tcp && !a.caughtUp.Load() {
		setTCPOptions(int(fd))
	}
	return newPolled(int(fd), addrOf(&peer))
}

func (a *rawAcceptor) Close() error { return errors.Join(a.file.Close(), a.listener.Close()) }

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
