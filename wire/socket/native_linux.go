package socket

import (
	"errors"
	"net"
	"os"
	"syscall"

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
	d, err := newPolled(fd, stream.RemoteAddr())
	if err != nil {
		return nil, err
	}
	return &d.conn, nil
}
