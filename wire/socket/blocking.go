package socket

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// blocked is what a Conn needs only in blocking mode.
type blocked struct{ reader, writer waiter }

// waiter parks the goroutine that reads, or the one that writes.
type waiter struct {
	turn     sync.Mutex // held for a whole Read or Write
	signal   chan struct{}
	deadline atomic.Pointer[time.Time]
}

func (c *Conn) blocking() *blocked {
	c.ownerMu.Lock()
	defer c.ownerMu.Unlock()
	if c.blocked == nil {
		c.blocked = new(blocked)
		c.blocked.reader.signal = make(chan struct{}, 1)
		c.blocked.writer.signal = make(chan struct{}, 1)
	}
	return c.blocked
}

func (b *blocked) wake() {
	if b != nil {
		b.reader.wake()
		b.writer.wake()
	}
}

func (w *waiter) wake() {
	select {
	case w.signal <- struct{}{}:
	default:
	}
}

func (w *waiter) setDeadline(t time.Time) {
	if t.IsZero() {
		w.deadline.Store(nil)
	} else {
		w.deadline.Store(&t)
	}
	w.wake()
}

// until calls try, and again after each wake, until it is done or fails.
func (w *waiter) until(try func() (done bool, err error)) error {
	for {
		deadline := w.deadline.Load()
		if deadline != nil && time.Until(*deadline) <= 0 {
			return os.ErrDeadlineExceeded
		}
		if done, err := try(); done || err != nil {
			return err
		}
		if deadline == nil {
			<-w.signal
			continue
		}
		timer := time.NewTimer(time.Until(*deadline))
		select {
		case <-w.signal:
			timer.Stop()
		case <-timer.C:
		}
	}
}

// Read waits for input. It is for blocking mode.
func (c *Conn) Read(p []byte) (int, error) { return c.await(p, c.Recv) }

func (c *Conn) await(p []byte, recv func([]byte) (int, error)) (n int, err error) {
	w := &c.blocking().reader
	w.turn.Lock()
	defer w.turn.Unlock()
	err = w.until(func() (bool, error) {
		// The peer may be waiting for these bytes. If they cannot be sent, the
		// input still says why.
		_ = c.Flush()
		n, err = recv(p)
		return n > 0 || len(p) == 0, err
	})
	return n, err
}

// Write waits until the system has taken all of p. It is for blocking mode.
// After a timeout, the n bytes that it reports still leave.
func (c *Conn) Write(p []byte) (n int, err error) {
	w := &c.blocking().writer
	w.turn.Lock()
	defer w.turn.Unlock()
	err = w.until(func() (bool, error) {
		if c.closed.Load() {
			return false, net.ErrClosed
		}
		if err := c.Flush(); err != nil {
			return false, err
		}
		for n < len(p) && c.Unsent() == 0 {
			piece := p[n:min(n+chunkSize, len(p))]
			if err := c.Send(piece); err != nil {
				return false, err
			}
			n += len(piece)
		}
		return c.Unsent() == 0 && n == len(p), nil
	})
	return n, err
}

// SetDeadline sets both deadlines. They last until Attach or Detach.
func (c *Conn) SetDeadline(t time.Time) error {
	b := c.blocking()
	b.reader.setDeadline(t)
	b.writer.setDeadline(t)
	return nil
}

// SetReadDeadline bounds Read.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.blocking().reader.setDeadline(t)
	return nil
}

// SetWriteDeadline bounds Write.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.blocking().writer.setDeadline(t)
	return nil
}
