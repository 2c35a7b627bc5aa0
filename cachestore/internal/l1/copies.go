package l1

import (
	"sync/atomic"
	"unsafe"
	"weak"
)

// SharedAbove is the size above which those who read a body at one time share a copy.
const SharedAbove = 256 << 10

// copies finds the copies that readers still hold, and keeps none alive itself. A
// value's serial picks its slot; two that meet there are copied more often.
type copies [256]atomic.Pointer[lent]

type lent struct {
	serial uint64
	first  weak.Pointer[byte]
}

// of returns the body that begins with start and goes on in rest, size bytes in all.
func (c *copies) of(rest *pieces, start []byte, size int) ([]byte, bool) {
	slot := &c[rest.serial%uint64(len(c))]
	if l := slot.Load(); l != nil && l.serial == rest.serial {
		if first := l.first.Value(); first != nil {
			return unsafe.Slice(first, size), true
		}
	}
	body, ok := rest.fill(append(make([]byte, 0, size), start...), size)
	if ok {
		slot.Store(&lent{rest.serial, weak.Make(&body[0])})
	}
	return body, ok
}
