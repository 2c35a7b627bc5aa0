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

const channelTag = "channel"

// probe asks an idle server what the last transaction left in its session.
type probe struct {
	doubt, found pins.Set
	reading      *settings.Reading
	channels     []string
	// survey is set if it asks a replica's server for its default isolation level.
	survey, serializable bool
	failed               bool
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
