package peer

import (
	"io"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer/mux"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const headerTimeout = 30 * time.Second

// limits belong to the protocol. The window is what a slow reader can make a node hold,
// and allows 40 MB/s on a path of 100 ms.
var limits = mux.Limits{Window: 4 << 20, Turn: 32 << 10, Streams: 1 << 16}

// stream is how the owner of a Conn, on any goroutine, tells the link's actor to look at it.
type stream struct {
	mux.Stream // the actor's
	link       *Link
	touched    atomic.Bool // it is in link.touched
	next       *stream
}

func (l *Link) newStream() (*stream, *socket.Port) {
	s := &stream{link: l}
	port := socket.NewPort(s, l.conn)
	s.Port = port
	return s, port
}

// Ready implements socket.Owner. Only the first stream of a batch wakes the actor, and
// what all of them write in one round of the poller leaves together.
func (s *stream) Ready() {
	if s.touched.Swap(true) {
		return
	}
	for l := s.link; ; {
		top := l.touched.Load()
		if s.next = top; l.touched.CompareAndSwap(top, s) {
			if top == nil {
				l.wake()
			}
			return
		}
	}
}

// collect empties touched, oldest first.
func (l *Link) collect(visit func(*mux.Stream)) {
	var oldest *stream
	for s := l.touched.Swap(nil); s != nil; {
		s.next, oldest, s = oldest, s, s.next
	}
	for oldest != nil {
		s := oldest
		oldest, s.next = s.next, nil
		s.touched.Store(false)
		visit(&s.Stream)
	}
}

// Open returns a stream to the peer's handler for kind. It never blocks, and
// what is written follows the header without waiting for the peer. A failure
// shows in reads and writes; a refusal reads as the end of the stream.
func (l *Link) Open(kind string, header []byte) *socket.Conn {
	_, port := l.newStream()
	if len(header) > maxMessage {
		port.Fail(tooLarge(int64(len(header))))
	}
	_ = port.Conn().Send(appendMessage(appendMessage(nil, []byte(kind)), header)) // the next call meets any error
	if l.Ended() {
		port.Fail(ErrLinkDown) // the actor may have collected for the last time
	}
	return port.Conn()
}

func (l *Link) accept() *mux.Stream {
	s, port := l.newStream()
	go l.serve(port.Conn())
	return &s.Stream
}

func (l *Link) serve(s *socket.Conn) {
	defer func() {
		if fault := recover(); fault != nil {
			_ = s.Close()
			l.log.Error().Any("panic", fault).Bytes("stack", debug.Stack()).Msg("panic in a peer's stream")
		}
	}()
	_ = s.SetReadDeadline(time.Now().Add(headerTimeout))
	kind, header, err := readOpening(s)
	_ = s.SetReadDeadline(time.Time{})
	entry, _ := l.mesh.handlers.Load(kind)
	handler, known := entry.(Handler)
	switch {
	case err == nil && kind == standingKind:
		l.readStandings(s)
	case err == nil && known:
		handler(l, header, s)
	default:
		l.log.Debug().Str("kind", kind).Err(err).Msg("stream refused")
		_ = s.Close()
	}
}

func readOpening(r io.Reader) (kind string, header []byte, err error) {
	name, err := readMessage(r)
	if err == nil {
		header, err = readMessage(r)
	}
	return string(name), header, err
}
