package socket

import (
	"slices"
	"sync"
	"sync/atomic"
)

// parcelSize makes a parcel, header included, fill 2 KiB. A longer write gains
// too little from company to pay for the copy.
const parcelSize = 2<<10 - 40

// parcel is one socket's output in an outbox. The socket's Conn.mu guards it. It
// has bytes only while Conn.out has none, so they are always the oldest.
type parcel struct {
	to         *polled
	next       *parcel
	size, sent int
	data       [parcelSize]byte
}

var parcels = sync.Pool{New: func() any { return new(parcel) }}

// bottom ends the stack of an open outbox.
var bottom = new(parcel)

// outbox gathers the short writes of a poller's round, and sends them together at
// its end. Each write wakes a peer, which may take the processor as soon as the
// system call returns. This way that happens once a round.
type outbox struct {
	ring  *ring
	top   atomic.Pointer[parcel] // nil between rounds, else a stack, newest first
	room  atomic.Int32
	batch []*parcel
}

// newOutbox returns nil if there is no io_uring to be had.
func newOutbox() *outbox {
	r, err := newRing()
	if err != nil {
		return nil
	}
	return &outbox{ring: r}
}

func (o *outbox) open() {
	o.room.Store(ringSize)
	o.top.Store(bottom)
}

// reserve returns a parcel that will be sent, or nil if the outbox is closed or
// full. Any goroutine may call it.
func (o *outbox) reserve(to *polled) *parcel {
	if o == nil || o.top.Load() == nil || o.room.Add(-1) < 0 {
		return nil
	}
	p, _ := parcels.Get().(*parcel)
	for p.to = to; ; {
		top := o.top.Load()
		if top == nil {
			p.free()
			return nil
		}
		if p.next = top; o.top.CompareAndSwap(top, p) {
			return p
		}
	}
}

func (p *parcel) free() {
	p.to, p.next, p.size, p.sent = nil, nil, 0, 0
	parcels.Put(p)
}

// close sends what was gathered. It holds many sockets' locks at once, which is
// safe because nothing else holds two, and a socket has only one outbox.
func (o *outbox) close() {
	o.batch = o.batch[:0]
	for next := o.top.Swap(nil); next != bottom; {
		p := next
		next = p.next
		if p.to.conn.mu.Lock(); p.size > 0 {
			o.batch = append(o.batch, p)
		} else {
			p.settle()
		}
	}
	slices.Reverse(o.batch)
	for some := range slices.Chunk(o.batch, ringSize) {
		o.ring.send(some)
	}
	for _, p := range o.batch {
		p.settle()
	}
}

// settle unlocks the socket, whose own queue takes over what was not sent. The
// owner hears of that as it does of any write that fell short.
func (p *parcel) settle() {
	d := p.to
	if p.sent < p.size {
		_ = d.conn.flush() // the next Send reports any error
	}
	d.parcel = nil
	d.conn.mu.Unlock()
	p.free()
}

func (d *polled) hold(p []byte) bool {
	if d.parcel == nil && len(p) <= parcelSize {
		d.parcel = d.poller.outbox.reserve(d)
	}
	held := d.parcel
	if held == nil || len(p) > parcelSize-held.size {
		return false
	}
	held.size += copy(held.data[held.size:], p)
	return true
}

func (d *polled) recall() []byte {
	held := d.parcel
	if held == nil {
		return nil
	}
	unsent := held.data[held.sent:held.size]
	held.size, held.sent = 0, 0
	return unsent
}
