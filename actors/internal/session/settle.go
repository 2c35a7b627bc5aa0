package session

import (
	"encoding/hex"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const (
	channelTag = "channel"
)

// probe asks an idle server what the last transaction left in its session.
type probe struct {
	doubt, found pins.Set
	reading      *settings.Reading
	channels     []string
	// survey is set if it asks a replica's server for its default isolation level.
	survey, serializable bool
	failed               bool
}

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
	if !l.owed.Idle() || !l.in.Empty() && !l.readyHeld || w.in.Passing() || w.waiting == forHub || s.cancels > 0 || s.life >= ending {
		return false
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

// sendProbe reports whether there was anything to ask.
func (s *session) sendProbe() bool {
	l := s.link
	effects := l.traces.effects
	l.traces.effects &= sqlscan.Notifies
	p := probe{doubt: s.pins.InDoubt(effects)}
	var questions []string
	if effects&sqlscan.Sets != 0 {
		p.reading = settings.Read(s.server.settings, l.traces.touched)
		questions = p.reading.Statements()
	}
	questions = append(questions, p.doubt.Questions()...)
	if effects&sqlscan.Listens != 0 && s.mode != config.Session {
		questions = append(questions,
			"SELECT '"+channelTag+"',"+settings.Hex("c")+",'' FROM pg_catalog.pg_listening_channels() c", "UNLISTEN *")
	}
	if len(questions) == 0 {
		return false
	}
	// The client's default might make the probe wait for a safe snapshot.
	s.ask(p, "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;"+strings.Join(questions, ";"))
	l.listening = effects&sqlscan.Listens != 0
	return true
}

// survey finds out whether a replica's server would refuse every query, as it does
// where the role's or the database's default is serializable.
func (s *session) survey() {
	s.ask(probe{survey: true}, "SHOW default_transaction_isolation")
}

func (s *session) ask(p probe, sql string) {
	s.link.probe = &p
	s.ownQuery(sql, probing)
	s.link.owed.Bar()
}

func (p *probe) row(f wire.Frame) {
	columns, err := wire.ParseDataRow(f.Body)
	if p.survey && len(columns) == 1 {
		p.serializable = string(columns[0]) == "serializable"
		return
	}
	if err != nil || len(columns) != 3 {
		p.failed = true
		return
	}
	tag := string(columns[0])
	name, badName := hex.DecodeString(string(columns[1]))
	value, badValue := hex.DecodeString(string(columns[2]))
	switch pin := pins.Named(tag); {
	case badName != nil || badValue != nil:
		p.failed = true
	case pin != 0:
		p.found |= pin
	case tag == channelTag:
		p.channels = append(p.channels, string(name))
	case p.reading != nil:
		p.reading.Row(tag, string(name), string(value))
	}
}

// probed takes the end of a probe's answer.
func (s *session) probed() {
	l := s.link
	p := l.probe
	l.probe = nil
	switch {
	case p.survey:
		s.server.surveyed = !p.failed && !p.serializable
		l.unusable = !s.server.surveyed
		s.memo.serializable.Store(p.serializable)
		return
	case p.failed:
		s.pin(s.pins | pins.Opaque)
		return
	}
	if p.found&^s.pins&pins.Temporary != 0 {
		// A session's first temporary table makes PostgreSQL resolve the names in its
		// statements again. This server may have had its first from another client.
		s.ownQuery("DISCARD PLANS", aside)
		l.owed.Bar()
	}
	s.pin(s.pins&^p.doubt | p.found)
	if s.pins&pins.Prepared == 0 {
		s.prepared = nil
	}
	if p.reading != nil {
		s.settingsRead(p.reading)
	}
	l.listening = false
	s.listenTo(p.channels)
}

func (s *session) settingsRead(r *settings.Reading) {
	server, client, movable := r.Result(s.profile.Startup, s.account.User, s.profile.Superuser)
	s.server.settings = server
	s.profile = s.profile.With(client, s.profile.Status)
	switch {
	case !movable:
		s.pin(s.pins | pins.Setting)
	case r.Complete():
		s.pin(s.pins &^ pins.Setting)
	}
}
