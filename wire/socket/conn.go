// Package socket provides connections that report readiness, not bytes, so that
// an idle one needs neither a goroutine nor a buffer.
//
// A Conn starts in blocking mode, as a net.Conn for handshakes. Attach hands it
// to an Owner, which is told when to call Recv and Flush. Two drivers lie below:
// edge-triggered epoll on Linux, and goroutines for any other system or stream.
// Where io_uring is allowed, the first uses it to make many short writes in one
// system call. PGBEAMD_DRIVER=epoll does without io_uring, and
// PGBEAMD_DRIVER=portable selects the second driver on Linux too. A Port
// stands in for a driver where one connection carries many.
package socket

import (
	"net"
	"reflect"
	"sync"
	"sync/atomic"
)

// Owner is told about a Conn in non-blocking mode.
type Owner interface {
	// Ready says that there may be input, room for unsent output, or a hang-up.
	// It may be spurious, may run on any goroutine, and may come just after the
	// Conn has passed to another owner. It must not block.
	Ready()
}

// driver moves bytes without blocking, and calls Conn.notify when a read or a
// write that fell short may get further. Conn.mu is held for read, write, hold,
// recall, closeWrite and close.
type driver interface {
	read(p []byte) (int, error)  // (0, nil) when there is nothing yet
	write(p []byte) (int, error) // short, with no error, when there is no room
	hold(p []byte) bool          // takes all of p, to write it shortly with others' output
	recall() []byte              // gives back what it still holds
	readable() bool              // false only if read would return (0, nil)
	hungup() bool
	later()           // call Conn.resume after other sockets had their turn
	closeWrite() bool // false if the stream cannot be half closed
	close()
	localAddr() net.Addr
	remoteAddr() net.Addr
}

// Conn is a stream with one owner at a time. Close, Hungup and Unsent are safe
// from any goroutine.
//
// Its two locks belong to this socket alone and are never held while waiting.
// They play the part of the lock inside every net.Conn: Close must not free a
// descriptor that a read is about to use.
type Conn struct {
	driver   driver
	tls      atomic.Pointer[tlsLayer]
	unread   []byte // the owner's
	unsent   atomic.Int64
	closed   atomic.Bool
	attached atomic.Bool

	mu        sync.Mutex
	out       queue
	readErr   error
	writeErr  error
	spokeLast bool // something was sent since the peer was last heard
	released  bool // the driver is closed

	ownerMu  sync.Mutex
	owner    Owner
	deferred Owner    // waits for resume
	blocked  *blocked // exists only in blocking mode
}

var _ net.Conn = (*Conn)(nil)

// LocalAddr returns the address of this end.
func (c *Conn) LocalAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.driver.localAddr()
}

// RemoteAddr returns the peer's address.
func (c *Conn) RemoteAddr() net.Addr { return c.driver.remoteAddr() }

// Attach enters non-blocking mode, or changes the owner. It calls o.Ready only
// if something may be waiting for it.
func (c *Conn) Attach(o Owner) {
	buffered := c.buffered() // first, since o may run as soon as it is the owner
	c.setOwner(o)
	if buffered || c.driver.readable() || c.closed.Load() || c.unsent.Load() > 0 {
		o.Ready()
	}
}

// Detach returns to blocking mode, with no deadlines.
func (c *Conn) Detach() {
	c.setOwner(nil)
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.flush() // nothing may be held in blocking mode; the next Write meets any error
}

func (c *Conn) setOwner(o Owner) {
	c.ownerMu.Lock()
	if !c.closed.Load() {
		c.owner, c.blocked = o, nil
		c.attached.Store(o != nil)
	}
	c.ownerMu.Unlock()
}

// notify is called by the driver, with no lock held. It reports whether the Conn
// is attached.
func (c *Conn) notify() bool {
	c.ownerMu.Lock()
	owner, blocked := c.owner, c.blocked
	c.ownerMu.Unlock()
	if owner != nil {
		owner.Ready()
	} else {
		blocked.wake()
	}
	return owner != nil
}

// Later calls o.Ready after other sockets have had their turn. An owner uses it
// to stop before its input is drained, for no other Ready is due then.
func (c *Conn) Later(o Owner) {
	c.ownerMu.Lock()
	waiting := c.deferred
	if waiting == nil {
		c.deferred = o
	}
	c.ownerMu.Unlock()
	switch {
	case waiting == nil:
		c.driver.later()
	case !reflect.TypeOf(o).Comparable() || waiting != o:
		go o.Ready()
	}
}

func (c *Conn) resume() {
	c.ownerMu.Lock()
	o := c.deferred
	c.deferred = nil
	c.ownerMu.Unlock()
	o.Ready()
}

// Hungup reports whether either side has closed or reset the connection. Input
// may remain unread. It cannot see a close that waits behind more input than
// the system buffers.
func (c *Conn) Hungup() bool { return c.closed.Load() || c.driver.hungup() }

// Unread puts a copy of p in front of the input. Bytes put back before StartTLS
// are the start of the handshake.
func (c *Conn) Unread(p []byte) {
	if len(p) > 0 {
		c.unread = append(append(make([]byte, 0, len(p)+len(c.unread)), p...), c.unread...)
	}
}

// Recv reads what has arrived, and returns bytes or an error but never both.
// The end of the stream is io.EOF. Only after (0, nil), which costs no system
// call once the input is known to be drained, is another Ready due.
func (c *Conn) Recv(p []byte) (int, error) {
	switch {
	case c.closed.Load():
		return 0, net.ErrClosed
	case len(p) == 0 || !c.driver.readable() && !c.buffered():
		return 0, nil
	case len(c.unread) > 0:
		return consume(p, &c.unread), nil
	}
	if t := c.tls.Load(); t != nil {
		return t.recv(p)
	}
	return c.recvRaw(p)
}

// buffered reports whether input may be waiting above the driver.
func (c *Conn) buffered() bool {
	t := c.tls.Load()
	return len(c.unread) > 0 || t != nil && !t.drained
}

func (c *Conn) recvRaw(p []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Load() {
		return 0, net.ErrClosed
	}
	if c.readErr == nil {
		n, c.readErr = c.driver.read(p)
	}
	if n > 0 {
		c.spokeLast = false
	}
	return n, c.readErr
}

// Send accepts all of p. What the system will not take now is copied and kept
// for Flush, so the caller must bound Unsent. Input stays readable after Send
// has failed: it often says why.
//
// An attached Conn may hold up to 2 KiB until its poller's round ends. What the
// system refuses then joins Unsent, and a Ready follows when there is room.
func (c *Conn) Send(p []byte) error {
	if c.closed.Load() {
		return net.ErrClosed
	}
	if t := c.tls.Load(); t != nil {
		return t.send(p)
	}
	return c.sendRaw(p, false)
}

// Interject is a Send from any goroutine. p falls between two of the owner's, and
// nothing waits for the poller's round to end. No Ready says that Unsent has fallen.
func (c *Conn) Interject(p []byte) error {
	if err := c.Send(p); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flush()
}

// sendRaw only queues p if more is about to follow.
func (c *Conn) sendRaw(p []byte, more bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.writeErr != nil || len(p) == 0 {
		return c.writeErr
	}
	c.spokeLast = true
	if !more && c.out.size == 0 && c.attached.Load() && c.driver.hold(p) {
		return nil
	}
	if c.out.add(c.driver.recall()); more || c.out.size > 0 {
		c.out.add(p)
		if more {
			c.unsent.Store(int64(c.out.size))
			return nil
		}
		return c.flush()
	}
	var n int
	if n, c.writeErr = c.driver.write(p); n < len(p) && c.writeErr == nil {
		c.out.add(p[n:])
		c.unsent.Store(int64(c.out.size))
	}
	return c.writeErr
}

// Flush pushes unsent bytes. The owner calls it on every Ready; it is free when
// there are none.
func (c *Conn) Flush() error {
	if c.unsent.Load() == 0 {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flush()
}

func (c *Conn) flush() error {
	c.out.add(c.driver.recall())
	for c.out.size > 0 && c.writeErr == nil {
		p := c.out.front()
		var n int
		n, c.writeErr = c.driver.write(p)
		if c.out.drop(n); n < len(p) {
			break
		}
	}
	if c.writeErr != nil {
		c.out.clear()
	}
	c.unsent.Store(int64(c.out.size))
	return c.writeErr
}

// Unsent returns how many bytes wait for Flush.
func (c *Conn) Unsent() int { return int(c.unsent.Load()) }

// consume moves bytes from *from to p, and frees *from when it is used up.
func consume(p []byte, from *[]byte) int {
	n := copy(p, *from)
	if *from = (*from)[n:]; len(*from) == 0 {
		*from = nil
	}
	return n
}
