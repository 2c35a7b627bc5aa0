package mux

import (
	"encoding/binary"
	"fmt"
)

// kind is a frame's first byte. A 64-bit stream ID and a 32-bit size follow.
type kind byte

const (
	open   kind = iota + 1 // begins a stream, with a whole window each way
	data                   // size bytes follow
	window                 // the sender has room for size more bytes
	shut                   // the sender has written all, and still reads
	reset                  // the sender has written all, and has forgotten the stream
	ping                   // has a stamp in place of a stream ID
	pong                   // returns the stamp of the latest ping
)

const headerSize = 1 + 8 + 4

// frame is a header, or a piece of a data frame's payload.
type frame struct {
	kind    kind
	id      uint64
	size    int
	payload []byte
}

func appendHeader(dst []byte, k kind, id uint64, size int) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, byte(k)), id)
	return binary.BigEndian.AppendUint32(dst, uint32(size))
}

// Filler returns a frame that says nothing. It may be sent between any two results of Fill.
func Filler() []byte { return appendHeader(nil, data, 0, 0) }

// decoder takes its input in pieces of any size, and buffers no payload.
type decoder struct {
	header [headerSize]byte
	filled int // of header
	left   int // of the payload
}

// next removes one frame from *p. Its payload points into *p, and its kind is 0 if
// there is nothing to act on yet.
func (d *decoder) next(p *[]byte) (f frame, err error) {
	if d.left > 0 {
		n := min(d.left, len(*p))
		f = frame{kind: data, id: d.id(), size: n, payload: (*p)[:n]}
		d.left, *p = d.left-n, (*p)[n:]
		return f, nil
	}
	n := copy(d.header[d.filled:], *p)
	if d.filled, *p = d.filled+n, (*p)[n:]; d.filled < headerSize {
		return f, nil
	}
	d.filled = 0
	k, size := kind(d.header[0]), binary.BigEndian.Uint32(d.header[9:])
	switch {
	case k < open || k > pong || size > maxWindow:
		return f, violation("a frame of kind %d and size %d", k, size)
	case k == data:
		d.left = int(size)
		return f, nil
	}
	return frame{kind: k, id: d.id(), size: int(size)}, nil
}

func (d *decoder) id() uint64 { return binary.BigEndian.Uint64(d.header[1:]) }

func violation(format string, args ...any) error {
	return fmt.Errorf("the peer broke the protocol with "+format, args...)
}
