package wire

import "encoding/binary"

const (
	// HeaderSize is the size of a message's type and length.
	HeaderSize = 5
	// maxBody is the largest body that PostgreSQL sends or accepts.
	maxBody = 1<<30 - 1

	firstInbox = 4 << 10
	// streamingInbox is how far an Inbox grows merely because input is plentiful.
	streamingInbox = 128 << 10
)

// Frame is the start of one message, or all of it. It borrows its buffer.
type Frame struct {
	Kind byte
	Size int    // of the whole body; negative if the length is impossible
	Body []byte // as much of the body as has arrived
}

// Whole reports whether all of the body has arrived.
func (f Frame) Whole() bool { return len(f.Body) == f.Size }

// NextFrame splits the first message off p. It reports false if p does not hold
// a header yet.
func NextFrame(p []byte) (f Frame, rest []byte, ok bool) {
	if len(p) < HeaderSize {
		return Frame{}, p, false
	}
	size := int64(binary.BigEndian.Uint32(p[1:])) - 4
	if size < 0 || size > maxBody {
		return Frame{Kind: p[0], Size: -1}, nil, true
	}
	end := min(HeaderSize+int(size), len(p))
	return Frame{Kind: p[0], Size: int(size), Body: p[HeaderSize:end]}, p[end:], true
}

// Inbox holds bytes read from a non-blocking socket until they are dealt with.
// A message is either awaited whole, or taken early and its tail passed on in
// pieces. What its methods return is valid until the next Fill.
type Inbox struct {
	buf     []byte
	start   int
	passing int
	filled  bool // the last read used all the room there was
}

// Bytes returns what has arrived and was not taken.
func (b *Inbox) Bytes() []byte { return b.buf[b.start:] }

// Empty reports whether no part of a message is held or still due.
func (b *Inbox) Empty() bool { return b.start == len(b.buf) && b.passing == 0 }

// Fill reads once. The buffer grows with the bytes that really arrive, never
// with the length that a message claims.
func (b *Inbox) Fill(recv func([]byte) (int, error)) (int, error) {
	held := b.Bytes()
	switch size := cap(b.buf); {
	case len(held) == size, b.filled && size < streamingInbox:
		b.buf = append(make([]byte, 0, b.nextSize()), held...)
	case b.start > 0:
		b.buf = b.buf[:copy(b.buf, held)]
	}
	b.start = 0
	room := b.buf[len(b.buf):cap(b.buf)]
	n, err := recv(room)
	b.buf, b.filled = b.buf[:len(b.buf)+n], n == len(room)
	return n, err
}

// nextSize doubles the buffer, unless one large message fills it. Then it takes the
// steps that end just above that message and leave the least behind.
func (b *Inbox) nextSize() int {
	const step = 8
	size := cap(b.buf)
	f, _, ok := NextFrame(b.Bytes())
	if !ok || f.Whole() || f.Size < 0 || b.Passing() || size < streamingInbox {
		return max(2*size, firstInbox)
	}
	next := HeaderSize + f.Size + firstInbox
	for next/step > size {
		next /= step
	}
	return next
}

// Take removes the first message, f, and returns what has arrived of it, header
// included. Pass returns the rest.
func (b *Inbox) Take(f Frame) []byte {
	b.passing = f.Size - len(f.Body)
	return b.Skip(HeaderSize + len(f.Body))
}

// Skip removes and returns n bytes, which must be whole messages.
func (b *Inbox) Skip(n int) []byte {
	b.start += n
	return b.buf[b.start-n : b.start]
}

// Passing reports whether the tail of a taken message is still due.
func (b *Inbox) Passing() bool { return b.passing > 0 }

// Pass removes and returns what has arrived of a taken message's tail.
func (b *Inbox) Pass() []byte {
	n := min(b.passing, len(b.buf)-b.start)
	b.passing -= n
	return b.Skip(n)
}

// Reset empties the inbox, and lets go of a buffer that grew for one large
// message.
func (b *Inbox) Reset() {
	if cap(b.buf) > streamingInbox {
		b.buf = nil
	}
	*b = Inbox{buf: b.buf[:0]}
}
