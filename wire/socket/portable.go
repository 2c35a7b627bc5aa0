package socket

import (
	"net"
	"sync"
	"syscall"
	"time"
)

// idleReadSize is the buffer that a portable socket holds while it waits.
const idleReadSize = 1024

// Wrap puts any stream behind a Conn, which takes it over. It costs a goroutine
// for as long as the stream is open.
func Wrap(stream net.Conn) *Conn {
	c := new(Conn)
	d := &portable{conn: c, stream: stream}
	d.room.L = &d.mu
	// Only these exact types: a wrapper's own Write must not be bypassed.
	switch s := stream.(type) {
	case *net.TCPConn:
		d.raw, _ = s.SyscallConn()
	case *net.UnixConn:
		d.raw, _ = s.SyscallConn()
	}
	c.driver = d
	go d.readLoop()
	return c
}

// portable imitates a kernel's socket buffers over a blocking stream. One
// goroutine reads a little ahead, and another exists while there is output.
type portable struct {
	conn   *Conn
	stream net.Conn
	raw    syscall.RawConn // if not nil, a write is first tried in place

	mu       sync.Mutex
	room     sync.Cond // in has shrunk, or closed is set
	in, out  queue
	readErr  error
	writeErr error
	writing  bool
	refused  bool // a write fell short, and waits for notify
	shut     bool
	closed   bool
}

type halfCloser interface{ CloseWrite() error }

func (d *portable) readLoop() {
	small := make([]byte, idleReadSize)
	for more, streaming := true, false; more; {
		var n int
		if streaming {
			large := newChunk()
			n, more = d.fill(large.data[:])
			large.free()
		} else {
			n, more = d.fill(small)
		}
		streaming = n >= idleReadSize
	}
}

func (d *portable) fill(buf []byte) (n int, more bool) {
	n, err := d.stream.Read(buf)
	d.mu.Lock()
	if !d.closed {
		d.in.add(buf[:n])
	}
	d.readErr = err
	d.mu.Unlock()
	d.conn.notify()

	d.mu.Lock()
	defer d.mu.Unlock()
	for err == nil && d.in.size >= chunkSize {
		d.room.Wait()
	}
	return n, err == nil
}

func (d *portable) read(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.in.size == 0 {
		return 0, d.readErr
	}
	d.room.Signal()
	return d.in.read(p), nil
}

func (d *portable) readable() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.in.size > 0 || d.readErr != nil
}

func (d *portable) hungup() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.readErr != nil || d.writeErr != nil
}

func (d *portable) write(p []byte) (n int, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.writeErr != nil {
		return 0, d.writeErr
	}
	if d.raw != nil && !d.writing {
		if n = d.tryWrite(p); n == len(p) {
			return n, nil
		}
	}
	queued := min(len(p)-n, chunkSize-d.out.size)
	d.out.add(p[n : n+queued])
	d.refused = n+queued < len(p)
	d.startWriting()
	return n + queued, nil
}

// tryWrite leaves any error for writeLoop to meet again.
func (d *portable) tryWrite(p []byte) (n int) {
	_ = d.raw.Write(func(fd uintptr) bool {
		n, _ = syscall.Write(int(fd), p)
		return true
	})
	return max(n, 0)
}

func (d *portable) startWriting() {
	if !d.writing {
		d.writing = true
		go d.writeLoop()
	}
}

// writeLoop also shuts and closes the stream, since both must follow the output
// and either may block.
func (d *portable) writeLoop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for {
		switch {
		case d.out.size > 0:
			d.writeSome()
		case d.closed:
			go d.stream.Close()
			return
		case d.shut:
			d.shut = false
			d.mu.Unlock()
			if h, ok := d.stream.(halfCloser); ok {
				_ = h.CloseWrite() // the reader meets the same fault
			}
			d.mu.Lock()
		default:
			d.writing = false
			return
		}
	}
}

// writeSome is called with mu held, and releases it meanwhile.
func (d *portable) writeSome() {
	p := d.out.front()
	d.mu.Unlock()
	_, err := d.stream.Write(p)
	d.mu.Lock()
	d.out.drop(len(p))
	if d.writeErr = err; err != nil {
		d.out.clear()
	}
	if d.refused || err != nil {
		d.refused = false
		d.mu.Unlock()
		d.conn.notify()
		d.mu.Lock()
	}
}

func (d *portable) closeWrite() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, d.shut = d.stream.(halfCloser); d.shut {
		d.startWriting()
	}
	return d.shut
}

func (d *portable) discardUnsent() {
	if tcp, ok := d.stream.(*net.TCPConn); ok {
		_, _ = tcp.SetLinger(0), tcp.Close() // they fail if it is closed already
	}
}

func (d *portable) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	d.in.clear()
	d.room.Signal()
	if d.writing {
		time.AfterFunc(lingerTime, func() { _ = d.stream.Close() })
	}
	d.startWriting()
}

func (d *portable) hold([]byte) bool     { return false }
func (d *portable) recall() []byte       { return nil }
func (d *portable) later()               { go d.conn.resume() }
func (d *portable) localAddr() net.Addr  { return d.stream.LocalAddr() }
func (d *portable) remoteAddr() net.Addr { return d.stream.RemoteAddr() }
