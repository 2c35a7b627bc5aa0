package socket

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	eventsPerRound = 128

	// roundsPerTurn bounds how long a poller at rest goes without parking. Raw
	// system calls never enter the scheduler, so parking is what lets it look
	// at listeners, timers and other goroutines.
	roundsPerTurn = 8

	// Traffic is steady after steadyStreak events, until a pause of pauseMillis.
	// A wait shorter than the kernel's tick would reprogram a timer each time.
	steadyStreak = 256
	pauseMillis  = 5

	edges = unix.EPOLLIN | unix.EPOLLET

	// bellEvent stands in for a descriptor in the event of poller.bell.
	bellEvent = -1
)

var plainPollers, ringPollers = startOnce(false), startOnce(true)

func pollers() ([]*poller, error) {
	if chosenDriver() == "epoll" {
		return plainPollers()
	}
	return ringPollers()
}

// startOnce starts pollers on first use. Half the cores do: more would mostly
// wake each other.
func startOnce(withRing bool) func() ([]*poller, error) {
	return sync.OnceValues(func() ([]*poller, error) {
		all := make([]*poller, max(1, runtime.GOMAXPROCS(0)/2))
		for i := range all {
			var err error
			if all[i], err = startPoller(withRing); err != nil {
				return nil, fmt.Errorf("starting an epoll poller: %w", err)
			}
		}
		return all, nil
	})
}

// poller is a goroutine with an edge-triggered epoll set. It waits in one of two
// ways, neither of them an ordinary blocking system call, which would hand its
// processor to another thread each time.
//
// At rest it parks in Go's own poller, and costs nothing. That takes three more
// system calls and the scheduler for each wake-up, so under steady traffic it
// keeps its processor instead, and blocks in a raw epoll_wait.
type poller struct {
	fd       int
	gate     int     // an epoll set that holds only fd; Go's poller watches this one
	bell     int     // an eventfd in fd
	outbox   *outbox // nil without io_uring
	deferred atomic.Pointer[polled]
	streak   int // events since it last woke a goroutine or waited in vain
	events   [eventsPerRound]unix.EpollEvent
}

func startPoller(withRing bool) (*poller, error) {
	var p poller
	var errs [3]error
	p.fd, errs[0] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.gate, errs[1] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.bell, errs[2] = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	err := cmp.Or(errs[:]...)
	if err == nil {
		err = errors.Join(
			control(p.fd, unix.EPOLL_CTL_ADD, p.bell, unix.EpollEvent{Events: edges, Fd: bellEvent}),
			control(p.gate, unix.EPOLL_CTL_ADD, p.fd, unix.EpollEvent{Events: edges}),
			unix.SetNonblock(p.gate, true))
	}
	if err != nil {
		_, _, _ = unix.Close(p.fd), unix.Close(p.gate), unix.Close(p.bell)
		return nil, err
	}
	if withRing {
		p.outbox = newOutbox()
	}
	go p.run()
	return &p, nil
}

func control(set, op, fd int, event unix.EpollEvent) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(set, op, fd, &event))
}

func (p *poller) run() {
	gate, err := os.NewFile(uintptr(p.gate), "epoll").SyscallConn()
	must(err)
	must(gate.Read(func(uintptr) bool {
		p.collect(p.gate, 0) // takes the edge that woke us
		p.turn()
		return false
	}))
}

// must stops the process, in which no socket would be served again.
func must(err error) {
	if err != nil {
		panic(fmt.Errorf("epoll poller: %w", err))
	}
}

// turn returns when parking is safe: whatever is left will cause a new edge.
func (p *poller) turn() {
	for range roundsPerTurn {
		if p.streak >= steadyStreak {
			p.stay()
			return
		}
		// A goroutine that the round has woken should not wait for another round.
		if n := p.round(0); n == 0 || n > 0 && n < eventsPerRound && p.streak == 0 {
			return
		}
	}
	p.ring()
}

// stay serves without parking until the traffic pauses, or a goroutine has been
// woken and may want the processor. Signals still interrupt the wait, so the
// runtime can preempt it as it would a loop that computes.
func (p *poller) stay() {
	if p.streak = 0; runtime.GOMAXPROCS(0) == 1 {
		p.ring()
		return
	}
	// A closed gate keeps our events from waking the thread in Go's poller.
	must(control(p.gate, unix.EPOLL_CTL_MOD, p.fd, unix.EpollEvent{}))
	// This thread may have been that one. Yielding makes another take over, and
	// any ordinary system call wakes the monitor that preempts.
	runtime.Gosched()
	_, _ = unix.EpollWait(p.gate, p.events[:], 0)

	p.streak = steadyStreak
	for p.streak >= steadyStreak {
		if p.round(pauseMillis) == 0 {
			p.streak = 0
		}
	}
	// Opening the gate is an edge if events are waiting.
	must(control(p.gate, unix.EPOLL_CTL_MOD, p.fd, unix.EpollEvent{Events: edges}))
}

func (p *poller) round(millis uintptr) int {
	n := p.collect(p.fd, millis)
	if n > 1 && p.outbox != nil { // a lone event has no company to wait for
		p.outbox.open()
		defer p.outbox.close()
	}
	for i := range n {
		p.dispatch(&p.events[i])
	}
	return n
}

// collect returns the number of events, or -1 after a signal. It does not try
// again itself, because the runtime's request to yield is noticed only on a call.
func (p *poller) collect(set int, millis uintptr) int {
	n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(set),
		uintptr(unsafe.Pointer(&p.events)), eventsPerRound, millis, 0, 0)
	switch errno {
	case 0:
		return int(n)
	case unix.EINTR:
		return -1
	}
	must(os.NewSyscallError("epoll_pwait", errno))
	return 0
}

func (p *poller) dispatch(event *unix.EpollEvent) {
	if event.Fd != bellEvent {
		if d := sockets.slot(event.Fd).Load(); d != nil && d.serial == event.Pad {
			if p.streak = min(p.streak+1, steadyStreak); !d.happened(event.Events) {
				p.streak = 0
			}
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
