package socket

import "sync"

// chunkSize makes a chunk, header included, fill 64 KiB.
const chunkSize = 64<<10 - 24

type chunk struct {
	next       *chunk
	start, end int
	data       [chunkSize]byte
}

var chunks = sync.Pool{New: func() any { return new(chunk) }}

func newChunk() *chunk {
	c, _ := chunks.Get().(*chunk)
	return c
}

func (c *chunk) free() {
	c.next, c.start, c.end = nil, 0, 0
	chunks.Put(c)
}

// queue is a FIFO of bytes in pooled chunks. It holds no memory while empty,
// and makes no garbage as it grows.
type queue struct {
	first, last *chunk
	size        int
}

func (q *queue) add(p []byte) {
	q.size += len(p)
	for len(p) > 0 {
		if q.last == nil {
			q.first = newChunk()
			q.last = q.first
		} else if q.last.end == chunkSize {
			q.last.next = newChunk()
			q.last = q.last.next
		}
		n := copy(q.last.data[q.last.end:], p)
		q.last.end += n
		p = p[n:]
	}
}

// front returns some of the oldest bytes of a queue that is not empty.
func (q *queue) front() []byte { return q.first.data[q.first.start:q.first.end] }

// drop removes n bytes of those that front returned.
func (q *queue) drop(n int) {
	q.size -= n
	c := q.first
	if c.start += n; c.start < c.end {
		return
	}
	if q.first = c.next; q.first == nil {
		q.last = nil
	}
	c.free()
}

func (q *queue) read(p []byte) (total int) {
	for q.size > 0 && total < len(p) {
		n := copy(p[total:], q.front())
		q.drop(n)
		total += n
	}
	return total
}

func (q *queue) clear() {
	for q.size > 0 {
		q.drop(len(q.front()))
	}
}
