package session

import (
	"context"
	"net/netip"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/inband"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// A relayed client has two sessions. The one on its home node does all the pooling.
// The one on its edge answers from the cache, and treats the other as a server that
// it keeps. It can change servers whenever nothing ties the client to that one.

// Relay is an edge's way to a project's home node. Its methods never block.
type Relay interface {
	// Usable reports whether a home node is reachable and takes new streams.
	Usable() bool
	// Open returns a stream that can be written to at once, or nil if the relay is
	// not usable. The home node passes opening on as Client.Relayed, and answers a
	// refusal with a FATAL ErrorResponse. If the path fails, the stream is closed.
	Open(a *account.Account, client netip.AddrPort, opening []byte) Stream
}

// Stream leads to one session on the home node. Closing its Conn ends that session.
type Stream interface {
	Conn() *socket.Conn
	// Cancel is Session.Cancel on the home node.
	Cancel(ctx context.Context) error
}

// relaying is what the session at either end of a stream knows of the other.
type relaying struct {
	// shared is the state that the home node last sent.
	shared inband.State
	// atHome is set on the home node, where the client is an edge.
	atHome     bool
	background bool
}

// relay returns the way to the home node if the client's next server is there.
func (s *session) relay() Relay {
	// A client that began to listen on this node stays with this node's hub.
	if r := s.project.Relay.Load(); r != nil && !s.atHome() && s.channels == nil && (*r).Usable() {
		return *r
	}
	return nil
}

// relays reports whether the client's next request goes to the home node.
func (s *session) relays() bool { return s.server.relayed() || s.server == nil && s.relay() != nil }

func (s *session) atHome() bool { return s.relaying != nil && s.relaying.atHome }

// openStream reports whether the session now has a stream for its server.
func (s *session) openStream() bool {
	r, p := s.relay(), s.profile
	if r == nil {
		return false
	}
	state := inband.State{Settings: p.Current, ReadsSequences: s.readsSequences}
	stream := r.Open(s.account, s.addr, inband.Encode(inband.Opening{
		State: state, Startup: p.Startup, Status: p.Status, Superuser: p.Superuser, Background: s.refresh != nil,
	}))
	if stream == nil {
		return false
	}
	s.relaying = &relaying{shared: state}
	s.use(&server{conn: stream.Conn(), stream: stream, settings: p.Current, status: p.Status}, false)
	return true
}

// resume makes s the home node's session for the client that an edge described.
func (s *session) resume(encoded []byte) error {
	o, err := inband.Decode[inband.Opening](encoded)
	s.relaying = &relaying{shared: o.State, atHome: true, background: o.Background}
	s.profile, s.readsSequences = settings.Resume(o.Startup, o.Settings, o.Status, o.Superuser), o.ReadsSequences
	if o.Background {
		s.mode = config.Transaction
	}
	return err
}

// shareState tells the edge what has changed. The client is between transactions.
func (s *session) shareState() {
	if !s.atHome() {
		return
	}
	state := inband.State{
		Settings: s.profile.Current, Pins: s.pins, Listens: s.channels != nil || s.listensItself,
		ReadsSequences: s.readsSequences, Draining: s.life == draining,
	}
	if state != s.relaying.shared {
		s.relaying.shared = state
		s.work.out = wire.AppendMessage(s.work.out, inband.StateKind, inband.Encode(state))
	}
}

// homeReported takes one of the home node's own messages.
func (s *session) homeReported(f wire.Frame) {
	if f.Kind == inband.CommitKind {
		c, err := inband.ParseCommit(f.Body)
		if err != nil {
			s.outOfStep(f.Kind)
		}
		s.changed(c)
		return
	}
	state, err := inband.Decode[inband.State](f.Body)
	if err != nil {
		s.outOfStep(f.Kind)
		return
	}
	s.relaying.shared, s.readsSequences, s.server.settings = state, state.ReadsSequences, state.Settings
	s.profile = s.profile.With(state.Settings, s.profile.Status)
	s.pin(state.Pins)
}

// leaveHome closes the stream of an idle client who loses nothing by that, and
// reports whether it did.
func (s *session) leaveHome() bool {
	l := s.link
	if !s.server.relayed() || !l.owed.Idle() || l.readyHeld || s.work.in.Passing() || l.in.Passing() ||
		s.pins != 0 || s.relaying.shared.Listens {
		return false
	}
	s.giveBack(clean)
	s.relaying = nil
	return true
}
