package peer

import (
	"io"
	"net"
	"runtime"
	"testing"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// plainLink has no TLS, which allocates at each read. It hands over the far end of each stream.
func plainLink(t *testing.T) (*Link, <-chan *socket.Conn) {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	m, streams := &Mesh{system: mailbox.NewSystem(zerolog.Nop())}, make(chan *socket.Conn)
	m.Handle("plain", func(_ *Link, _ []byte, s *socket.Conn) { streams <- s })
	link := func(raw net.Conn, to *target) *Link {
		conn, err := socket.Adopt(raw)
		must(t, err)
		l := newLink(m, conn, nil, greeting{}, to)
		l.actor.Send(carry{})
		t.Cleanup(func() { l.close(errStopped) })
		return l
	}
	accepted := make(chan net.Conn)
	raw, err := net.Dial("tcp", listen(t, func(conn net.Conn) { accepted <- conn }))
	must(t, err)
	link(<-accepted, nil)
	return link(raw, new(target)), streams
}

type bell chan struct{}

func (b bell) Ready() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func TestAMessageOnAStreamAllocatesNothing(t *testing.T) {
	link, streams := plainLink(t)
	from, to := link.Open("plain", nil), <-streams
	b, buf := make(bell, 1), make([]byte, 200)
	from.Attach(b)
	to.Attach(b)
	// The average is rounded down, which forgives what the race detector's pool drops.
	allocations := testing.AllocsPerRun(2000, func() {
		must(t, from.Send(buf))
		for left := len(buf); left > 0; {
			n, err := to.Recv(buf[:left])
			if must(t, err); n == 0 {
				<-b
			}
			left -= n
		}
		from, to = to, from
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAnOpenStreamKeepsNoGoroutine(t *testing.T) {
	link, streams := plainLink(t)
	before := runtime.NumGoroutine()
	for range 100 {
		near, far := link.Open("plain", nil), <-streams
		must(t, far.Send([]byte{1}))
		_, err := io.ReadFull(near, make([]byte, 1))
		must(t, err)
	}
	eventually(t, "the handlers to return", func() bool { return runtime.NumGoroutine() <= before })
}
