package backlog

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"
)

// slowSocket writes only what its test reads.
type slowSocket struct {
	sent []byte
	read int
}

func (s *slowSocket) Send(p []byte) error { s.sent = append(s.sent, p...); return nil }
func (s *slowSocket) Flush() error        { return nil }
func (s *slowSocket) Unsent() int         { return len(s.sent) - s.read }

func TestBulkKeepsItsPlaceAndTheSocketShort(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for _, size := range []int{1, Enough, Enough + 1, 9*Enough + 7} {
		data := make([]byte, size)
		_, _ = random.Read(data)
		var b Bulk
		var socket slowSocket
		out := append(b.Append([]byte("before"), data), "after"...)
		for len(out) > 0 {
			if err := b.Send(&socket, &out); err != nil || socket.Unsent() > 2*Enough+len("after") {
				t.Fatalf("size %d: %v, with %d bytes unsent", size, err, socket.Unsent())
			}
			socket.read += min(socket.Unsent(), 50_000)
		}
		if !bytes.Equal(socket.sent, []byte("before"+string(data)+"after")) {
			t.Errorf("size %d: the bytes differ", size)
		}
	}
}

func TestAResultCountsOnce(t *testing.T) {
	var b Budget
	var first, second Share
	rows, other := make([]byte, 100), make([]byte, 100)
	first.Update(&b, &Bulk{data: rows}, 0)
	second.Update(&b, &Bulk{data: rows[50:]}, 2*Enough+5)
	if !b.Spent(105) || b.Spent(106) || !b.Admits(rows, 100) || b.Admits(other, 100) {
		t.Errorf("two readers of one result use %d bytes", b.used.Load())
	}
	first.Update(&b, new(Bulk), 0)
	second.Update(&b, new(Bulk), 0)

	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			var s Share
			for range 2000 {
				s.Update(&b, &Bulk{data: rows}, 0)
				s.Update(&b, new(Bulk), 0)
			}
		})
	}
	clients.Wait()
	if b.used.Load() != 0 || b.Admits(rows, 0) {
		t.Errorf("%d bytes are in use with no reader left", b.used.Load())
	}
}
