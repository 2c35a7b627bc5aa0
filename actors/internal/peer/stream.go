package peer

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/yamux"
)

const (
	// maxWrite is a stream's turn on the link.
	maxWrite = 32 << 10

	// A read of bulkRead bytes suggests that the stream's buffer has grown. It is
	// given back after shrinkAfter, if it is empty then.
	bulkRead    = 1024
	shrinkAfter = time.Second
)

// stream is a yamux stream that can be used before it is open, and that closes
// and fails as a TCP connection does.
type stream struct {
	link      *Link
	opened    chan struct{} // closed once raw or err is set
	raw       *yamux.Stream
	err       error
	closed    atomic.Bool
	shrinking atomic.Bool
	writing   sync.Mutex // keeps the pieces of one Write together

	mu              sync.Mutex // orders deadlines with opening and closing
	readBy, writeBy time.Time
}

// Open returns a stream to the peer's handler for kind. It never blocks, and
// what is written follows the header without waiting for the peer. A failure
// shows in Read and Write; a refusal reads as the end of the stream.
//
// The stream has CloseWrite. A minute after that or Close, the other end loses
// what it has not read.
func (l *Link) Open(kind string, header []byte) net.Conn {
	s := &stream{link: l, opened: make(chan struct{})}
	if len(header) > maxFrame {
		s.settle(nil, tooLarge(int64(len(header))))
	} else {
		go s.open(appendFrame(appendFrame(nil, []byte(kind)), header))
	}
	return s
}

func accepted(l *Link, raw *yamux.Stream) *stream {
	s := &stream{link: l, opened: make(chan struct{})}
	s.settle(raw, nil)
	return s
}

func (s *stream) open(opening []byte) {
	if s.link.session.NumStreams() >= maxStreams {
		s.settle(nil, fmt.Errorf("the link to %s has %d streams already", s.link.name, maxStreams))
		return
	}
	raw, err := s.link.session.OpenStream()
	if err == nil {
		_, err = writeInTurns(raw, opening)
	}
	if err != nil {
		s.link.close(err) // it is dead, stuck or out of stream numbers
		raw, err = nil, ErrLinkDown
	}
	s.settle(raw, err)
}

func (s *stream) settle(raw *yamux.Stream, err error) {
	s.change(func() {
		s.raw, s.err = raw, err
		close(s.opened)
	})
}

// change runs edit, and passes the deadlines on.
func (s *stream) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	if s.closed.Load() {
		s.readBy, s.writeBy = time.Unix(1, 0), time.Unix(1, 0)
	}
	if s.raw != nil {
		_, _ = s.raw.SetReadDeadline(s.readBy), s.raw.SetWriteDeadline(s.writeBy) // they cannot fail
	}
}

// await lasts only as long as the header takes to leave.
func (s *stream) await() error {
	<-s.opened
	if s.closed.Load() {
		return net.ErrClosed
	}
	return s.err
}

func (s *stream) Read(p []byte) (int, error) {
	if err := s.await(); err != nil {
		return 0, err
	}
	n, err := s.raw.Read(p)
	if n >= bulkRead && !s.shrinking.Swap(true) {
		time.AfterFunc(shrinkAfter, func() {
			s.shrinking.Store(false)
			s.raw.Shrink()
		})
	}
	return n, s.explain(err)
}

func (s *stream) Write(p []byte) (int, error) {
	if err := s.await(); err != nil {
		return 0, err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	n, err := writeInTurns(s.raw, p)
	return n, s.explain(err)
}

func writeInTurns(raw *yamux.Stream, p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		n, err = raw.Write(p[written:min(len(p), written+maxWrite)])
		written += n
	}
	return written, err
}

// explain is needed because yamux reports a lost connection as the stream's orderly end.
func (s *stream) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case s.closed.Load():
		return net.ErrClosed
	case s.link.session.IsClosed():
		<-s.link.Done()
		return ErrLinkDown
	case errors.Is(err, yamux.ErrTimeout):
		return os.ErrDeadlineExceeded
	}
	return err
}

// CloseWrite ends the peer's reading, and leaves this side's open.
func (s *stream) CloseWrite() error {
	if <-s.opened; s.err != nil {
		return s.err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.raw.Close()
}

// Close never blocks. The header, and all that was written, is still delivered.
func (s *stream) Close() error {
	s.change(func() {
		if !s.closed.Swap(true) {
			go func() { _ = s.CloseWrite() }()
		}
	})
	return nil
}

func (s *stream) SetDeadline(t time.Time) error {
	s.change(func() { s.readBy, s.writeBy = t, t })
	return nil
}

func (s *stream) SetReadDeadline(t time.Time) error {
	s.change(func() { s.readBy = t })
	return nil
}

func (s *stream) SetWriteDeadline(t time.Time) error {
	s.change(func() { s.writeBy = t })
	return nil
}

func (s *stream) LocalAddr() net.Addr  { return s.link.conn.LocalAddr() }
func (s *stream) RemoteAddr() net.Addr { return s.link.conn.RemoteAddr() }
