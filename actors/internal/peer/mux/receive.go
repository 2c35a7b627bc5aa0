package mux

// Receive acts on bytes from the peer, and keeps none of them. After an error the
// connection is of no more use.
func (m *Mux) Receive(p []byte) error {
	for len(p) > 0 {
		f, err := m.decoder.next(&p)
		if err == nil && f.kind != 0 {
			err = m.handle(f)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *Mux) handle(f frame) error {
	switch f.kind {
	case ping:
		m.pong = f.id
	case pong:
		m.echo = f.id
	case open:
		return m.opened(f.id)
	default:
		if s := m.streams[f.id]; s != nil {
			return m.deliver(s, f)
		}
	}
	return nil
}

// opened need refuse nothing that an honest peer sends. That peer counts a stream from
// before this end does, until a reset that this end sent or will read first.
func (m *Mux) opened(id uint64) error {
	switch {
	case id == 0 || id%2 == m.lastID%2 || m.streams[id] != nil:
		return violation("a new stream numbered %d", id)
	case m.counts[id%2] == m.limits.Streams:
		return violation("more than %d streams", m.limits.Streams)
	}
	s := m.accept()
	s.state = writing
	m.add(s, id)
	return nil
}

func (m *Mux) deliver(s *Stream, f frame) error {
	switch f.kind {
	case data:
		if s.allowed -= f.size; s.allowed < 0 || s.peerShut {
			return violation("data past the window or the end of stream %d", s.id)
		}
		s.Port.Put(f.payload)
	case window:
		if s.credit += f.size; s.credit > m.limits.Window {
			return violation("a window of %d bytes", s.credit)
		}
		m.enqueue(s)
	case shut:
		s.peerShut = true
		s.Port.Shut()
	default: // reset
		m.forget(s)
		s.Port.Shut()
		s.Port.Fail(ErrReset)
	}
	return nil
}
