// Package mux carries many streams over one connection. It is a machine with no
// goroutine, clock or socket: Receive takes the peer's bytes, and Fill gives those to send.
//
// It queues no bytes. Input goes to a stream's Port at once, which the window bounds,
// and output stays in the Port until the stream has its turn. So Receive never has to
// wait, and a stream that is not read stops no other.
package mux

import (
	"errors"
	"fmt"
)

const maxWindow = 1 << 30

// ErrReset is what a write meets after the peer has closed the stream.
var ErrReset = errors.New("the peer closed the stream")

// Limits must be the same at both ends.
type Limits struct {
	Window  int // the bytes of a stream that may be sent and not yet read; 1 GiB at most
	Turn    int // the bytes that a stream sends before the next has its turn
	Streams int // those that each end may have opened and not closed
}

// Port is where a stream's bytes come from and go, as in socket.Port. Its methods must
// not call the Mux.
type Port interface {
	Put(p []byte)
	Consumed() int
	Take(p []byte) (int, error)
	Shut()
	Fail(err error)
}

// Stream is what a Mux knows of one stream. Set Port, and leave the rest zero.
type Stream struct {
	Port Port

	id       uint64 // 0 until the Mux has seen it
	state    state
	credit   int // what it may send
	allowed  int // what the peer may send
	peerShut bool
	queued   bool
	next     *Stream // in the queue
}

// state is what the peer has been told of a stream.
type state int

const (
	unannounced state = iota // its open has yet to be sent
	writing
	written   // its shut has been sent
	forgotten // a reset has passed, and frames that crossed it are dropped
)

// Mux is one end of a connection, for one goroutine at a time.
type Mux struct {
	limits  Limits
	accept  func() *Stream
	decoder decoder

	streams     map[uint64]*Stream
	counts      [2]int // of streams, by the parity of their IDs
	lastID      uint64 // the dialler's are odd
	first, last *Stream

	ping, pong uint64 // stamps to send, or 0
	echo       uint64
}

// New returns one end. accept makes a Stream for each that the peer opens.
func New(limits Limits, dialled bool, accept func() *Stream) *Mux {
	m := &Mux{limits: limits, accept: accept, streams: map[uint64]*Stream{}}
	if dialled {
		m.lastID = 1
	}
	return m
}

// Touch says that a stream's Port may have something for the peer. A stream that is
// new to the Mux is opened.
func (m *Mux) Touch(s *Stream) {
	switch {
	case s.state == forgotten:
	case s.id != 0:
		m.enqueue(s)
	case m.counts[m.lastID%2] == m.limits.Streams:
		s.state = forgotten
		s.Port.Fail(fmt.Errorf("the link has %d streams already", m.limits.Streams))
	default:
		m.lastID += 2
		m.add(s, m.lastID)
		m.enqueue(s)
	}
}

// Ping has the peer return stamp, which is not 0. It replaces one that has not left.
func (m *Mux) Ping(stamp uint64) { m.ping = stamp }

// Echo returns the latest stamp that came back. The peer has read all that left before it.
func (m *Mux) Echo() uint64 { return m.echo }

// Len returns the number of streams.
func (m *Mux) Len() int { return len(m.streams) }

// Fail ends every stream.
func (m *Mux) Fail(err error) {
	m.first, m.last = nil, nil
	for _, s := range m.streams {
		m.forget(s)
		s.Port.Fail(err)
	}
}

func (m *Mux) add(s *Stream, id uint64) {
	s.id, s.credit, s.allowed = id, m.limits.Window, m.limits.Window
	m.streams[id] = s
	m.counts[id%2]++
}

func (m *Mux) forget(s *Stream) {
	s.state = forgotten
	delete(m.streams, s.id)
	m.counts[s.id%2]--
}
