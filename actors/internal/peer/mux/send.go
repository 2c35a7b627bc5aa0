package mux

import "io"

// turnOverhead is the headers of the longest turn: open, window, data, and shut or reset.
const turnOverhead = 4 * headerSize

// Fill returns the frames to send next, in buf, whose capacity must be 100 bytes or more.
// Streams take turns, so call it only when the connection has room: whatever waits
// there is ahead of every stream.
func (m *Mux) Fill(buf []byte) []byte {
	out := buf[:0]
	if m.pong != 0 {
		out, m.pong = appendHeader(out, pong, m.pong, 0), 0
	}
	if m.ping != 0 {
		out, m.ping = appendHeader(out, ping, m.ping, 0), 0
	}
	for m.first != nil && cap(out)-len(out) > turnOverhead {
		if s := m.dequeue(); s.state != forgotten {
			out = m.turn(s, out)
		}
	}
	return out
}

func (m *Mux) turn(s *Stream, out []byte) []byte {
	limit := min(s.credit, m.limits.Turn, cap(out)-len(out)-turnOverhead)
	if s.state == unannounced {
		out, s.state = appendHeader(out, open, s.id, 0), writing
	}
	if n := s.Port.Consumed(); n > 0 {
		s.allowed += n
		out = appendHeader(out, window, s.id, n)
	}
	body := len(out) + headerSize
	n, err := s.Port.Take(out[body : body+limit])
	if n > 0 {
		s.credit -= n
		out = appendHeader(out, data, s.id, n)[:body+n]
	}
	switch {
	case err == nil && n == limit && s.credit > 0:
		m.enqueue(s)
	case err == io.EOF && s.state == writing:
		out, s.state = appendHeader(out, shut, s.id, 0), written
	case err != nil && err != io.EOF:
		m.forget(s)
		out = appendHeader(out, reset, s.id, 0)
	}
	return out
}

func (m *Mux) enqueue(s *Stream) {
	if s.queued {
		return
	}
	if s.queued = true; m.first == nil {
		m.first = s
	} else {
		m.last.next = s
	}
	m.last = s
}

func (m *Mux) dequeue() *Stream {
	s := m.first
	if m.first = s.next; m.first == nil {
		m.last = nil
	}
	s.queued, s.next = false, nil
	return s
}
