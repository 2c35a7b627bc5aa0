package mux

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
)

var small = Limits{Window: 300, Turn: 40, Streams: 4}

// port is a stream's owner and its buffers.
type port struct {
	Stream
	in, out       bytes.Buffer
	written, read []byte
	consumed      int
	ending, err   error
	inputShut     bool
}

func newPort() *port {
	p := new(port)
	p.Port = p
	return p
}

func (p *port) Put(b []byte)   { p.in.Write(b) }
func (p *port) Shut()          { p.inputShut = true }
func (p *port) Fail(err error) { p.err = cmp.Or(p.err, err) }

func (p *port) Consumed() (n int) {
	n, p.consumed = p.consumed, 0
	return n
}

func (p *port) Take(b []byte) (int, error) {
	n, _ := p.out.Read(b)
	if p.out.Len() > 0 {
		return n, nil
	}
	return n, p.ending
}

// end is a Mux, and the bytes that are on their way from it.
type end struct {
	*Mux
	ports []*port
	wire  bytes.Buffer
}

func newEnd(dialled bool) *end {
	e := new(end)
	e.Mux = New(small, dialled, func() *Stream { return &e.newPort().Stream })
	return e
}

func (e *end) newPort() *port {
	e.ports = append(e.ports, newPort())
	return e.ports[len(e.ports)-1]
}

func (e *end) write(p *port, b []byte) *port {
	p.written = append(p.written, b...)
	p.out.Write(b)
	e.Touch(&p.Stream)
	return p
}

func (e *end) read(p *port, limit int) {
	if b := p.in.Next(limit); len(b) > 0 {
		p.read, p.consumed = append(p.read, b...), p.consumed+len(b)
		e.Touch(&p.Stream)
	}
}

func (e *end) finish(p *port, how error) {
	p.ending = how
	e.Touch(&p.Stream)
}

func (e *end) send(room int) { e.wire.Write(e.Fill(make([]byte, room))) }

func (e *end) hear(t *testing.T, from *end, limit int) {
	t.Helper()
	if err := e.Receive(from.wire.Next(limit)); err != nil {
		t.Fatal(err)
	}
	for _, p := range e.ports {
		if p.in.Len() > small.Window {
			t.Fatalf("stream %d holds %d bytes", p.id, p.in.Len())
		}
	}
}

// settle reads and sends until nothing moves.
func settle(t *testing.T, a, b *end) {
	t.Helper()
	for quiet := 0; quiet < 2; a, b = b, a {
		a.hear(t, b, b.wire.Len())
		for _, p := range a.ports {
			a.read(p, small.Window)
		}
		if a.send(1000); a.wire.Len() > 0 {
			quiet = 0
		} else {
			quiet++
		}
	}
}

func (e *end) act(t *testing.T, peer *end, r *rand.Rand) {
	live := slices.DeleteFunc(slices.Clone(e.ports), func(p *port) bool { return p.state == forgotten })
	switch n := r.IntN(100); {
	case n < 25:
		e.send(100 + r.IntN(200))
	case n < 27:
		e.wire.Write(Filler())
	case n < 55:
		e.hear(t, peer, r.IntN(300))
	case n < 60 || len(live) == 0:
		e.Touch(&e.newPort().Stream)
	default:
		switch p := live[r.IntN(len(live))]; {
		case n < 80:
			e.read(p, r.IntN(200))
		case n < 84:
			e.finish(p, net.ErrClosed)
		case p.ending != nil:
		case n < 86:
			e.finish(p, io.EOF)
		default:
			b := make([]byte, r.IntN(400))
			for i := range b {
				b[i] = byte(r.Uint32())
			}
			e.write(p, b)
		}
	}
}

// wantDelivered allows a stream to lose bytes only to a reader that has closed it.
func wantDelivered(t *testing.T, from, to *end) {
	t.Helper()
	for _, w := range from.ports {
		i := slices.IndexFunc(to.ports, func(p *port) bool { return p.id == w.id })
		if w.id == 0 {
			if w.err == nil {
				t.Fatal("a stream was neither opened nor failed")
			}
			continue
		}
		r := to.ports[i]
		whole := bytes.Equal(w.written, r.read) && r.inputShut == (w.ending != nil)
		if !bytes.HasPrefix(w.written, r.read) || !whole && r.ending != net.ErrClosed {
			t.Fatalf("stream %d: wrote %d bytes and %v, read %d and %v", w.id, len(w.written), w.ending, len(r.read), r.inputShut)
		}
	}
}

func TestEveryByteArrivesInOrderAndEveryStreamEnds(t *testing.T) {
	for seed := range uint64(60) {
		r, ends := rand.New(rand.NewPCG(seed, 0)), []*end{newEnd(true), newEnd(false)}
		for range 1000 {
			i := r.IntN(2)
			ends[i].act(t, ends[1-i], r)
		}
		a, b := ends[0], ends[1]
		settle(t, a, b)
		wantDelivered(t, a, b)
		wantDelivered(t, b, a)
		for _, p := range a.ports {
			a.finish(p, net.ErrClosed)
		}
		if settle(t, a, b); a.Len()+b.Len() != 0 || a.counts != [2]int{} || b.counts != [2]int{} {
			t.Fatalf("seed %d: %v and %v streams are left", seed, a.counts, b.counts)
		}
	}
}

func TestAShortStreamWaitsOneTurnOfEachLongOne(t *testing.T) {
	a, b := newEnd(true), newEnd(false)
	a.write(a.newPort(), make([]byte, 10_000))
	a.write(a.newPort(), make([]byte, 10_000))
	a.write(a.newPort(), []byte("query"))
	for a.send(1000); len(b.ports) < 3 || b.ports[2].in.Len() < len("query"); {
		b.hear(t, a, 1)
	}
	if ahead := b.ports[0].in.Len() + b.ports[1].in.Len(); ahead != 2*small.Turn {
		t.Errorf("%d bytes went first", ahead)
	}
}

func TestOnlyTheLatestPingIsAnswered(t *testing.T) {
	a, b := newEnd(true), newEnd(false)
	for stamp := range uint64(3) {
		a.Ping(stamp + 1)
		a.send(100)
	}
	b.hear(t, a, 100)
	if b.send(100); b.wire.Len() != headerSize {
		t.Errorf("%d bytes in answer", b.wire.Len())
	}
	if a.hear(t, b, 100); a.Echo() != 3 {
		t.Errorf("the echo is %d", a.Echo())
	}
}

func TestFailEndsEveryStream(t *testing.T) {
	a, lost := newEnd(true), errors.New("lost")
	p := a.write(a.newPort(), []byte("query"))
	a.Fail(lost)
	a.Touch(&p.Stream)
	if a.send(100); p.err != lost || a.wire.Len() > 0 || a.Len() > 0 {
		t.Errorf("%v, %d bytes sent, %d streams", p.err, a.wire.Len(), a.Len())
	}
}

func header(k kind, id uint64, size int) []byte { return appendHeader(nil, k, id, size) }

var violations = map[string][]byte{
	"unknown kind":    header(pong+1, 1, 0),
	"huge size":       header(data, 1, maxWindow+1),
	"our own ID":      header(open, 2, 0),
	"ID in use":       slices.Concat(header(open, 1, 0), header(open, 1, 0)),
	"too many":        slices.Concat(header(open, 1, 0), header(open, 3, 0), header(open, 5, 0), header(open, 7, 0), header(open, 9, 0)),
	"past the window": slices.Concat(header(open, 1, 0), header(data, 1, 301), make([]byte, 301)),
	"past the end":    slices.Concat(header(open, 1, 0), header(shut, 1, 0), header(data, 1, 1), []byte{0}),
	"window too wide": slices.Concat(header(open, 1, 0), header(window, 1, 1)),
}

func TestViolationsEndTheConnection(t *testing.T) {
	for name, input := range violations {
		if newEnd(false).Receive(input) == nil {
			t.Errorf("%s was let through", name)
		}
	}
}

// FuzzReceive checks the bounds, and that it does not matter how the input is cut.
func FuzzReceive(f *testing.F) {
	for _, input := range violations {
		f.Add(input, uint8(5))
	}
	f.Add(slices.Concat(header(open, 1, 0), header(data, 1, 2), []byte("hi"), header(ping, 7, 0), header(reset, 1, 0)), uint8(0))
	f.Fuzz(func(t *testing.T, input []byte, size uint8) {
		whole, cut := newEnd(false), newEnd(false)
		var cutErr error
		for piece := range slices.Chunk(input, int(size)+1) {
			if cutErr = cut.Receive(piece); cutErr != nil {
				break
			}
		}
		err := whole.Receive(input)
		if (err == nil) != (cutErr == nil) || len(whole.ports) != len(cut.ports) || cut.Len() > small.Streams {
			t.Fatalf("whole: %d streams, %v; cut: %d, %v", len(whole.ports), err, len(cut.ports), cutErr)
		}
		for i, p := range cut.ports {
			if p.in.Len() > small.Window || err == nil && p.in.String() != whole.ports[i].in.String() {
				t.Errorf("stream %d holds %q, and %q when not cut", p.id, &p.in, &whole.ports[i].in)
			}
		}
	})
}
