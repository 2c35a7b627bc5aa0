package socket

import (
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The bits of polled.state.
const (
	edgeSeen   = 1 << iota // input may have come since the last read began
	hangupSeen             // never cleared: no later edge announces the end
)

const inputEvents = edges | unix.EPOLLRDHUP

// polled is the epoll driver. Its system calls are raw: they cannot block, so
// the scheduler need not hear of them.
type polled struct {
	conn   Conn
	poller *poller
	remote net.Addr
	next   *polled // in poller.deferred
	parcel *parcel // in poller.outbox

	fd        int32 // -1 once closed
	serial    int32 // tells this socket from earlier ones with its descriptor
	state     atomic.Uint32
	wantsRoom bool // EPOLLOUT is on
}

var serials atomic.Int32

// newPolled takes over a non-blocking descriptor, even if it fails.
func newPolled(fd int, remote net.Addr) (*polled, error) {
	all, err := pollers()
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	d := &polled{fd: int32(fd), serial: serials.Add(1), remote: remote}
	d.poller = all[uint32(d.serial)%uint32(len(all))]
	d.conn.driver = d
	d.state.Store(edgeSeen)
	sockets.slot(d.fd).Store(d)
	if err := d.watch(unix.EPOLL_CTL_ADD, inputEvents); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *polled) watch(op int, events uint32) error {
	return control(d.poller.fd, op, int(d.fd), unix.EpollEvent{Events: events, Fd: d.fd, Pad: d.serial})
}

// happened runs on the poller, and reports whether the socket is attached.
func (d *polled) happened(events uint32) bool {
	switch {
	case events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0:
		d.state.Or(hangupSeen)
	case events&unix.EPOLLIN != 0:
		d.state.Or(edgeSeen)
	}
	return d.conn.notify()
}

func (d *polled) readable() bool { return d.state.Load() != 0 }
func (d *polled) hungup() bool   { return d.state.Load()&hangupSeen != 0 }

// read takes a short count to mean drained, which saves the call that would say
// EAGAIN. It clears the edge first, so one that comes meanwhile is kept.
func (d *polled) read(p []byte) (int, error) {
	if !d.readable() {
		return 0, nil
	}
	d.state.And(^uint32(edgeSeen))
	n, errno := d.transfer(unix.SYS_RECVFROM, p, 0)
	switch {
	case errno == unix.EAGAIN:
		return 0, nil
	case errno != 0:
		return 0, d.failed("read", errno)
	case n == 0:
		d.state.Or(hangupSeen)
		return 0, io.EOF
	case n == len(p):
		d.state.Or(edgeSeen)
	}
	return n, nil
}

// write asks about room only while it lacks some. A Unix socket would otherwise
// wake the poller whenever its peer reads.
func (d *polled) write(p []byte) (int, error) {
	n, errno := d.transfer(unix.SYS_SENDTO, p, unix.MSG_NOSIGNAL)
	if errno != 0 && errno != unix.EAGAIN {
		return 0, d.failed("write", errno)
	}
	short := n < len(p)
	if short == d.wantsRoom {
		return n, nil
	}
	if d.wantsRoom = short; short {
		return n, d.watch(unix.EPOLL_CTL_MOD, inputEvents|unix.EPOLLOUT)
	}
	return n, d.watch(unix.EPOLL_CTL_MOD, inputEvents)
}

func (d *polled) transfer(call uintptr, p []byte, flags uintptr) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall6(call, uintptr(d.fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

func (d *polled) failed(op string, errno syscall.Errno) error {
	d.state.Or(hangupSeen)
	return &net.OpError{Op: op, Net: d.remote.Network(), Addr: d.remote, Err: errno}
}

func (d *polled) later() { d.poller.postpone(d) }

func (d *polled) closeWrite() bool {
	_, _, errno := syscall.RawSyscall(unix.SYS_SHUTDOWN, uintptr(d.fd), unix.SHUT_WR, 0)
	return errno == 0
}

func (d *polled) discardUnsent() {
	_ = unix.SetsockoptLinger(int(d.fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
}

// close leaves it to the kernel to take the socket out of the epoll set. An
// event already collected finds an empty slot or another serial.
func (d *polled) close() {
	sockets.slot(d.fd).Store(nil)
	_, _, _ = syscall.RawSyscall(unix.SYS_CLOSE, uintptr(d.fd), 0, 0)
	d.fd = -1
}

func (d *polled) remoteAddr() net.Addr { return d.remote }

func (d *polled) localAddr() net.Addr {
	name, _ := syscall.Getsockname(int(d.fd))
	switch sa := name.(type) {
	case *syscall.SockaddrInet4:
		return &net.TCPAddr{IP: sa.Addr[:], Port: sa.Port}
	case *syscall.SockaddrInet6:
		return &net.TCPAddr{IP: sa.Addr[:], Port: sa.Port}
	case *syscall.SockaddrUnix:
		return &net.UnixAddr{Net: "unix", Name: sa.Name}
	}
	return &net.TCPAddr{} // closed
}
