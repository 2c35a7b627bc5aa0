package session

import (
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// settle deals with a server that has become idle, one step for each call, and
// then lets go of it. The client's ReadyForQuery waits until that is done, so that
// its next request finds everything in place. It reports whether it did anything.
func (s *session) settle() (moved bool) {
	w, l := s.work, s.link
	if l == nil {
		if w.in.Empty() && !s.clientIsSlow() {
			s.deliverNotifications()
		}
		return false
	}
	if !l.owed.Idle() || !l.in.Empty() && !l.readyHeld || w.in.Passing() || s.cancels > 0 || s.life >= ending {
		return false
	}
	if l.unsettled && w.waiting != forNothing {
		return false // it may have to wait for the hub, and a session waits for one thing at a time
	}
	if moved = l.unsettled; moved && !s.accountForTransaction() {
		return true
	}
	if l.readyHeld {
		l.readyHeld = false
		s.sayReady('I')
	} else if !s.clientIsSlow() {
		s.deliverNotifications()
	}
	if s.server.relayed() && s.relaying.shared.Draining {
		if !s.leaveHome() {
			s.end(drained, wire.AdminShutdown())
		}
		return true
	}
	if w.head.borrowed && !l.unusable || !l.in.Empty() || s.keepsServer() && !l.replica {
		return moved
	}
	s.flush() // the client need not wait for whoever gets the server next
	s.giveBack(clean)
	return true
}

// accountForTransaction reports whether all traces are dealt with. If not, it has
// asked for what it needs.
func (s *session) accountForTransaction() bool {
	l := s.link
	t := &l.traces
	s.publish()
	if s.server.relayed() {
		t.effects, t.suspect = 0, false // the home node has seen to them
	}
	if t.effects != 0 || t.suspect {
		s.pinForCertain()
		if s.sendProbe() {
			return false
		}
	}
	if l.readyHeld && s.server.settings != s.profile.Current && !l.replica {
		s.restore() // a reset went past the startup values, which the client is told
		s.ownSync(restoring)
		return false
	}
	if s.syncWithHub() {
		return false
	}
	l.traces, l.unsettled = traces{written: t.written[:0]}, false
	l.portals.clear()
	return true
}

// pinForCertain acts on the traces that no server can be asked about.
func (s *session) pinForCertain() {
	l := s.link
	t := &l.traces
	if t.effects&sqlscan.Opaque != 0 {
		s.pin(s.pins | pins.Opaque)
	}
	switch advanced := t.effects&sqlscan.AdvancesSequence != 0; {
	case s.mode == config.Session:
	case advanced && s.readsSequences:
		s.pin(s.pins | pins.Sequence)
	case t.missedSequence, !advanced && t.effects&sqlscan.ReadsSequence != 0:
		s.readsSequences = true
	}
	if t.suspect {
		s.server.worsen(dirty)
	}
	s.listensItself = s.listensItself || s.mode == config.Session && t.effects&sqlscan.Listens != 0
}

// pin replaces the reasons for which the client keeps its server.
func (s *session) pin(reasons pins.Set) {
	s.project.pinned.Move(s.pins, reasons)
	s.pins = reasons
}
