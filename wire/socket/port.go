package socket

import (
	"cmp"
	"io"
	"net"
	"sync"
)

// consumedStep is how much input is read before a Port's carrier hears of it.
const consumedStep = 128 << 10

// Port is the far side of a Conn that has no socket of its own. A carrier, such as a
// multiplexer, moves its bytes and bounds its input. It costs no goroutine, and no
// buffer while it is idle. Any method may run the Conn's owner.
type Port struct{ carried }

// NewPort returns a Port whose Conn has the addresses of over. carrier is told when
// Take or Consumed may have news. Its Ready runs under the Conn's lock, so it must
// leave those calls for later.
func NewPort(carrier Owner, over *Conn) *Port {
	p := &Port{carried{carrier: carrier, over: over}}
	p.conn.driver = &p.carried
	return p
}

// Conn returns the near side.
func (p *Port) Conn() *Conn { return &p.conn }

// Put adds a copy of b to the Conn's input.
func (p *Port) Put(b []byte) {
	p.mu.Lock()
	if p.ending == net.ErrClosed {
		p.consume(len(b))
	} else {
		p.in.add(b)
	}
	p.mu.Unlock()
	p.conn.notify()
}

// Consumed returns how much more of the input has been read or discarded. It is 0
// until that comes to 128 KiB.
func (p *Port) Consumed() (n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.consumed >= consumedStep {
		n, p.consumed = p.consumed, 0
	}
	return n
}

// Take moves output to b. With the last of it and from then on, the error is io.EOF
// after CloseWrite and net.ErrClosed after Close.
func (p *Port) Take(b []byte) (n int, err error) {
	p.mu.Lock()
	if n = p.out.read(b); p.out.size == 0 {
		err = p.ending
	}
	awaited := p.refused && n > 0
	p.refused = p.refused && !awaited
	p.mu.Unlock()
	if awaited {
		p.conn.notify()
	}
	return n, err
}

// Shut ends the input, and leaves the output open.
func (p *Port) Shut() {
	p.mu.Lock()
	p.readErr = cmp.Or(p.readErr, io.EOF)
	p.mu.Unlock()
	p.conn.notify()
}

// Fail drops the output, and makes writes return err. So do reads, once the input has
// been read, unless it was shut.
func (p *Port) Fail(err error) {
	p.mu.Lock()
	p.readErr, p.writeErr = cmp.Or(p.readErr, err), cmp.Or(p.writeErr, err)
	p.out.clear()
	p.mu.Unlock()
	p.conn.notify()
}

// carried is the driver of a Port's Conn. Only that Conn and its carrier take mu.
type carried struct {
	conn    Conn
	carrier Owner
	over    *Conn

	mu       sync.Mutex
	in, out  queue
	consumed int
	readErr  error
	writeErr error
	ending   error // what follows the output
	refused  bool  // a write fell short, and waits for notify
}

func (d *carried) read(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.in.size == 0 {
		return 0, d.readErr
	}
	n := d.in.read(p)
	d.consume(n)
	return n, nil
}

func (d *carried) consume(n int) {
	if d.consumed += n; d.consumed >= consumedStep {
		d.carrier.Ready()
	}
}

func (d *carried) write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ending != nil || d.writeErr != nil {
		return 0, cmp.Or(d.writeErr, io.ErrClosedPipe)
	}
	n := min(len(p), chunkSize-d.out.size)
	if d.refused = n < len(p); n > 0 {
		d.out.add(p[:n])
		d.carrier.Ready()
	}
	return n, nil
}

func (d *carried) readable() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.in.size > 0 || d.readErr != nil
}

func (d *carried) hungup() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.readErr != nil
}

func (d *carried) closeWrite() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ending = io.EOF
	d.carrier.Ready()
	return true
}

// close keeps the output for the carrier, as a kernel would.
func (d *carried) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ending = net.ErrClosed
	d.consumed += d.in.size
	d.in.clear()
	d.carrier.Ready()
}

func (d *carried) hold([]byte) bool     { return false }
func (d *carried) recall() []byte       { return nil }
func (d *carried) later()               { go d.conn.resume() }
func (d *carried) localAddr() net.Addr  { return d.over.LocalAddr() }
func (d *carried) remoteAddr() net.Addr { return d.over.RemoteAddr() }
