// Package backlog bounds the memory that waits for peers who read slowly. A large
// text or result is sent from where it already lies, a piece at a time, and the
// results that are kept for that share one budget.
package backlog

import "slices"

// Enough is how much may wait in a socket before it is given no more. The last
// piece may add as much again.
const Enough = 128 << 10

// Socket takes all that it is sent, and queues what it cannot write at once.
type Socket interface {
	Send(p []byte) error
	Flush() error
	Unsent() int
}

// Bulk is borrowed bytes that belong somewhere in a buffer of output. The zero Bulk
// has none.
type Bulk struct {
	data []byte
	at   int // its offset in the buffer
	sent int
}

// Append appends data to out. If data is large it may be borrowed instead, and must
// then stay unchanged until Len is 0.
func (b *Bulk) Append(out, data []byte) []byte {
	if len(data) <= Enough || b.data != nil {
		return append(out, data...)
	}
	b.data, b.at = data, len(out)
	return out
}

// Len is how many borrowed bytes are still to be sent.
func (b *Bulk) Len() int { return len(b.data) - b.sent }

// Send empties out into a socket, as far as the bulk in it has gone. If some of that
// is left, the socket has Enough. After an error nothing is left.
func (b *Bulk) Send(to Socket, out *[]byte) (err error) {
	if b.data != nil {
		if err = b.sendPieces(to, out); err == nil && b.Len() > 0 {
			return nil
		}
		*b = Bulk{}
	}
	if err == nil {
		err = send(to, *out)
	}
	*out = (*out)[:0]
	return err
}

func (b *Bulk) sendPieces(to Socket, out *[]byte) error {
	ahead := min(b.at, len(*out)) // its owner may have given up on the buffer
	err := send(to, (*out)[:ahead])
	*out, b.at = slices.Delete(*out, 0, ahead), 0
	for err == nil && b.Len() > 0 && to.Unsent() < Enough {
		n := min(b.Len(), Enough)
		err = to.Send(b.data[b.sent:][:n])
		b.sent += n
	}
	return err
}

func send(to Socket, p []byte) error {
	if len(p) == 0 {
		return to.Flush()
	}
	return to.Send(p)
}
