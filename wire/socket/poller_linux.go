package socket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	eventsPerRound = 128

	// roundsPerTurn bounds how long a busy poller goes without parking. Raw
	// system calls never enter the scheduler, so parking is what lets it look
	// at listeners, timers and other goroutines.
	roundsPerTurn = 8

	// bellEvent stands in for a descriptor in the event of poller.bell.
	bellEvent = -1
)

// pollers starts the process's pollers on first use. Half the cores do: more
// would mostly wake each other.
var pollers = sync.OnceValues(func() ([]*poller, error) {
	all := make([]*poller, max(1, runtime.GOMAXPROCS(0)/2))
	for i := range all {
		var err error
		if all[i], err = startPoller(); err != nil {
			return nil, fmt.Errorf("starting an epoll poller: %w", err)
		}
	}
	return all, nil
})

// poller is a goroutine with an edge-triggered epoll set. It parks in Go's own
// poller, which watches the set's descriptor. Blocking in epoll_wait instead
// would hand its processor to another thread each time.
type poller struct {
	fd       int
	bell     int // an eventfd in the set
	deferred atomic.Pointer[polled]
	events   [eventsPerRound]unix.EpollEvent
}

func startPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	bell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: bellEvent}
	err = errors.Join(unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, bell, &event), unix.SetNonblock(fd, true))
	file := os.NewFile(uintptr(fd), "epoll")
	raw, rawErr := file.SyscallConn()
	if err = errors.Join(err, rawErr); err != nil {
		return nil, errors.Join(err, file.Close(), unix.Close(bell))
	}
	p := &poller{fd: fd, bell: bell}
	go p.run(raw)
	return p, nil
}

func (p *poller) run(set syscall.RawConn) {
	err := set.Read(func(uintptr) bool {
		p.turn()
		return false
	})
	panic(fmt.Sprintf("epoll poller stopped, so no socket would be served: %v", err))
}

// turn returns when parking is safe: whatever is left will cause a new edge.
func (p *poller) turn() {
	n := 0
	for range roundsPerTurn {
		if n = p.collect(); n == 0 {
			return
		}
		for i := range p.events[:n] {
			p.dispatch(&p.events[i])
		}
	}
	if n == eventsPerRound {
		p.ring()
	}
}

func (p *poller) collect() int {
	for {
		n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd),
			uintptr(unsafe.Pointer(&p.events)), eventsPerRound, 0, 0, 0)
		if errno == 0 {
			return int(n)
		}
		if errno != unix.EINTR {
			panic(os.NewSyscallError("epoll_pwait", errno))
		}
	}
}

func (p *poller) dispatch(event *unix.EpollEvent) {
	if event.Fd != bellEvent {
		if d := sockets.slot(event.Fd).Load(); d != nil && d.serial == event.Pad {
			d.happened(event.Events)
		}
		return
	}
	for next := p.deferred.Swap(nil); next != nil; {
		d := next
		next, d.next = d.next, nil
		d.conn.resume()
	}
}

// postpone resumes d when the bell's event comes up, behind those waiting now.
func (p *poller) postpone(d *polled) {
	for {
		top := p.deferred.Load()
		if d.next = top; p.deferred.CompareAndSwap(top, d) {
			if top == nil {
				p.ring()
			}
			return
		}
	}
}

// ring needs no matching read: each write is an edge, and the count has 64 bits.
func (p *poller) ring() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _, _ = syscall.RawSyscall(unix.SYS_WRITE, uintptr(p.bell), uintptr(unsafe.Pointer(&one)), uintptr(len(one)))
}

// sockets finds the socket that an event is about.
var sockets descriptorTable

const pageSize = 1024

type page [pageSize]atomic.Pointer[polled]

// descriptorTable grows without a lock, and its slots never move.
type descriptorTable struct{ pages atomic.Pointer[[]*page] }

func (t *descriptorTable) slot(fd int32) *atomic.Pointer[polled] {
	for {
		var pages []*page
		old := t.pages.Load()
		if old != nil {
			pages = *old
		}
		if int(fd/pageSize) < len(pages) {
			return &pages[fd/pageSize][fd%pageSize]
		}
		grown := append(slices.Clip(pages), new(page))
		t.pages.CompareAndSwap(old, &grown)
	}
}
