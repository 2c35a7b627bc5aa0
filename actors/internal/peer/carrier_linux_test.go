package peer

import (
	"bytes"
	"io"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/mux"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// plainLink has no TLS, which allocates at each read. It has yet to start.
func plainLink(t *testing.T, m *Mesh, raw net.Conn, to *target) *Link {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	conn, err := socket.Adopt(raw)
	must(t, err)
	m.system = mailbox.NewSystem(zerolog.Nop())
	l := newLink(m, conn, nil, greeting{}, to)
	t.Cleanup(func() { l.close(errStopped) })
	return l
}

func connect(t *testing.T) (near, far net.Conn) {
	accepted := make(chan net.Conn)
	near, err := net.Dial("tcp", listen(t, func(conn net.Conn) { accepted <- conn }))
	must(t, err)
	return near, <-accepted
}

// plainPair hands over the far end of each stream.
func plainPair(t *testing.T) (*Link, <-chan *socket.Conn) {
	m, streams := new(Mesh), make(chan *socket.Conn)
	m.Handle("plain", func(_ *Link, _ []byte, s *socket.Conn) { streams <- s })
	near, far := connect(t)
	l := plainLink(t, new(Mesh), near, new(target))
	l.actor.Send(carry{})
	plainLink(t, m, far, nil).actor.Send(carry{})
	return l, streams
}

// stall keeps a poller busy until it is closed.
type stall chan struct{}

func (s stall) Ready() { <-s }

func TestALinkWhosePollerIsBusyStillShowsLife(t *testing.T) {
	near, far := connect(t)
	defer far.Close()
	l, busy := plainLink(t, new(Mesh), near, nil), make(stall)
	defer close(busy)
	l.conn.Later(busy)
	l.actor.Send(carry{})
	must(t, far.SetDeadline(time.Now().Add(time.Minute)))
	for frame := make([]byte, len(mux.Filler())); !bytes.Equal(frame, mux.Filler()); {
		_, err := io.ReadFull(far, frame)
		must(t, err)
	}
}

type bell chan struct{}

func (b bell) Ready() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func TestAMessageOnAStreamAllocatesNothing(t *testing.T) {
	link, streams := plainPair(t)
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
	link, streams := plainPair(t)
	before := runtime.NumGoroutine()
	for range 100 {
		near, far := link.Open("plain", nil), <-streams
		must(t, far.Send([]byte{1}))
		_, err := io.ReadFull(near, make([]byte, 1))
		must(t, err)
	}
	eventually(t, "the handlers to return", func() bool { return runtime.NumGoroutine() <= before })
}
