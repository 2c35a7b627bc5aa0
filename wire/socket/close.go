package socket

import (
	"errors"
	"net"
	"time"
)

// A closing socket lingers within these bounds. The second keeps it from
// swallowing a whole result that nobody wants.
const (
	lingerTime  = 3 * time.Second
	lingerInput = 1 << 20
)

// CloseWrite ends the output and leaves the input open. It is for blocking
// mode, and waits for unsent bytes as Write does.
func (c *Conn) CloseWrite() error {
	t := c.tls.Load()
	if t != nil {
		if err := t.session.CloseWrite(); err != nil {
			return err
		}
	}
	if _, err := c.Write(nil); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.released {
		return net.ErrClosed
	}
	if !c.driver.closeWrite() && t == nil {
		return errors.New("connection cannot be half closed")
	}
	return nil
}

// Close ends the connection without blocking, and wakes the owner or a blocked
// Read or Write. Calling it again does nothing.
//
// Closing a socket whose peer is still sending resets it, which can destroy our
// last words, usually an error. So a socket that may have some on their way
// lingers: it flushes, shuts its own half, and discards input until the peer
// closes too.
func (c *Conn) Close() error {
	c.ownerMu.Lock()
	if c.closed.Swap(true) {
		c.ownerMu.Unlock()
		return nil
	}
	owner, blocked := c.owner, c.blocked
	c.owner = nil
	c.attached.Store(false)
	c.ownerMu.Unlock()

	c.mu.Lock()
	c.out.add(c.driver.recall())
	linger := c.out.size > 0 || c.readErr == nil && (c.spokeLast || c.driver.readable())
	c.mu.Unlock()
	if t := c.tls.Load(); t != nil && !c.driver.hungup() {
		_ = t.session.CloseWrite() // a courtesy; the peer also notices the close below
	}
	if linger {
		c.linger()
	} else {
		c.mu.Lock()
		c.release()
		c.mu.Unlock()
	}

	blocked.wake()
	if owner != nil {
		owner.Ready()
	}
	return nil
}

// Abort is Close with no last words: what has not left yet never will, even if the
// system has taken it. Only the owner may call it.
func (c *Conn) Abort() {
	c.mu.Lock()
	if d, ok := c.driver.(interface{ discardUnsent() }); ok && !c.released {
		d.discardUnsent()
	}
	c.driver.recall()
	c.release()
	c.mu.Unlock()
	_ = c.Close() // it cannot fail
}

func (c *Conn) release() {
	if c.released {
		return
	}
	c.released = true
	c.writeErr = net.ErrClosed
	c.out.clear()
	c.unsent.Store(0)
	c.driver.close()
}

// lingerer is the last owner of a Conn, whose mu guards it.
type lingerer struct {
	conn      *Conn
	timer     *time.Timer
	shut      bool
	discarded int
}

func (c *Conn) linger() {
	l := &lingerer{conn: c}
	c.ownerMu.Lock()
	c.owner = l
	c.ownerMu.Unlock()
	l.Ready()
}

func (l *lingerer) Ready() {
	c := l.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.released:
	case l.finished():
		if l.timer != nil {
			l.timer.Stop()
		}
		c.release()
	case l.timer == nil:
		l.timer = time.AfterFunc(lingerTime, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.release()
		})
	}
}

func (l *lingerer) finished() bool {
	c := l.conn
	if c.flush() != nil {
		return true
	}
	scratch := newChunk()
	defer scratch.free()
	for c.readErr == nil && l.discarded < lingerInput && c.driver.readable() {
		var n int
		n, c.readErr = c.driver.read(scratch.data[:])
		l.discarded += n
	}
	switch {
	case c.out.size > 0:
		return false
	case c.readErr != nil || l.discarded >= lingerInput:
		return true
	case l.shut:
		return false
	}
	l.shut = true
	return !c.driver.closeWrite()
}
