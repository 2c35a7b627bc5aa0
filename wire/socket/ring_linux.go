package socket

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ringSize is the most sends that one system call makes.
const ringSize = 256

// These constants and the three structures below are from linux/io_uring.h.
const (
	setupSubmitAll    = 1 << 7 // Linux 5.18
	enterGetEvents    = 1 << 0
	opSend            = 26
	submissionsOffset = 0x10000000
)

type ringParams struct {
	submissions, completions, flags uint32
	_                               [7]uint32
	submitted                       struct {
		head, tail uint32
		_          [4]uint32
		array      uint32
		_          [3]uint32
	}
	completed struct {
		head, tail uint32
		_          [3]uint32
		entries    uint32
		_          [4]uint32
	}
}

type submission struct {
	op            uint8
	_             [3]uint8
	fd            int32
	_             uint64
	address       uint64
	length, flags uint32
	tag           uint64
	_             [3]uint64
}

type completion struct {
	tag    uint64
	result int32
	_      uint32
}

// ring is an io_uring that makes many sends in one system call. None of them may
// wait, so between calls the kernel holds no buffer and no socket, nothing has to
// be cancelled, and any thread may make the next call.
type ring struct {
	fd int

	// These point into memory that is shared with the kernel.
	submittedHead, submittedTail *atomic.Uint32
	completedHead, completedTail *atomic.Uint32
	submissions                  *[ringSize]submission
	completions                  *[2 * ringSize]completion
}

// newRing fails where the kernel is too old, or a container or sysctl forbids it.
func newRing() (*ring, error) {
	params := ringParams{flags: setupSubmitAll}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringSize, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	r := &ring{fd: int(fd)}
	if err := r.share(&params); err != nil {
		return nil, errors.Join(os.NewSyscallError("mmap", err), unix.Close(r.fd))
	}
	return r, nil
}

func (r *ring) share(params *ringParams) error {
	const access, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_SHARED | unix.MAP_POPULATE
	in, out := &params.submitted, &params.completed
	size := max(int(in.array)+4*ringSize, int(out.entries)+int(unsafe.Sizeof(*r.completions)))
	queues, err := unix.Mmap(r.fd, 0, size, access, flags)
	if err != nil {
		return err
	}
	entries, err := unix.Mmap(r.fd, submissionsOffset, int(unsafe.Sizeof(*r.submissions)), access, flags)
	if err != nil {
		return errors.Join(err, unix.Munmap(queues))
	}
	word := func(offset uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&queues[offset])) }
	r.submittedHead, r.submittedTail = word(in.head), word(in.tail)
	r.completedHead, r.completedTail = word(out.head), word(out.tail)
	r.submissions = (*[ringSize]submission)(unsafe.Pointer(&entries[0]))
	r.completions = (*[2 * ringSize]completion)(unsafe.Pointer(&queues[out.entries]))
	for i := range uint32(ringSize) {
		word(in.array + 4*i).Store(i)
	}
	return nil
}

// send tries up to ringSize parcels, and notes in each how much the system took.
// A failure counts as nothing taken: an ordinary write then finds out why.
func (r *ring) send(parcels []*parcel) {
	first := r.submittedTail.Load()
	tail := first
	for i, p := range parcels {
		r.submissions[tail%ringSize] = submission{
			op: opSend, fd: p.to.fd, tag: uint64(i), flags: unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL,
			address: uint64(uintptr(unsafe.Pointer(&p.data))), length: uint32(p.size),
		}
		tail++
	}
	r.submittedTail.Store(tail)
	r.enter(uintptr(len(parcels)), 0, 0)
	accepted := r.submittedHead.Load()
	r.submittedTail.Store(accepted) // takes back any that it had no memory for

	head := r.completedHead.Load()
	for range accepted - first {
		for head == r.completedTail.Load() {
			r.enter(0, 1, enterGetEvents)
		}
		done := &r.completions[head%(2*ringSize)]
		parcels[done.tag].sent = max(0, int(done.result))
		head++
		r.completedHead.Store(head)
	}
}

// enter reports through the queues.
func (r *ring) enter(submit, await, flags uintptr) {
	_, _, _ = syscall.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), submit, await, flags, 0, 0)
}
