package session

import (
	"bytes"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/channels"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// mirrorChannels makes the server listen as the client does, for a function that
// lists or ends that. It can do so only between transactions.
func (s *session) mirrorChannels() {
	l := s.link
	if s.channels == nil || l.traces.mirrored || l.inBatch || l.owed.InBlock() || !l.onlyOursOwed() {
		return
	}
	var sql strings.Builder
	server, client := s.encodings()
	for _, name := range s.channels.Names() {
		name, err := channels.Convert(name, server, client)
		if err != nil {
			return
		}
		sql.WriteString("LISTEN " + settings.Identifier(name) + ";")
	}
	s.ownQuery(sql.String(), restoring)
	l.traces.mirrored = true
	l.traces.effects |= sqlscan.Listens
}

// listenTo takes the channels that the client's server was found listening to.
func (s *session) listenTo(names []string) {
	if s.link.traces.mirrored {
		s.channels.KeepOnly(names)
	}
	for _, name := range names {
		if s.channels == nil {
			s.channels = new(channels.Set)
		}
		if !s.channels.Listen(name) {
			s.end(overLimit, wire.LimitExceeded("channels that one client listens to", channels.MaxChannels))
		}
	}
}

// followChannels takes a completed statement of a client that may be listening.
func (s *session) followChannels(verb sqlscan.Verb, step *step, tag []byte) {
	c := s.channels
	switch {
	case c == nil:
	case verb == sqlscan.DiscardAll: // it commits at once
		c.Unlisten("")
		c.Ended()
	case verb == sqlscan.Unlisten:
		c.Unlisten(s.inServerEncoding(step.name))
	case verb == sqlscan.Savepoint:
		c.Savepoint(step.name)
	case verb == sqlscan.Release:
		c.Release(step.name)
	case verb == sqlscan.RollbackTo:
		c.RollbackTo(step.name)
	case string(tag) == "ROLLBACK":
		c.Failed()
		c.Ended()
	case string(tag) == "COMMIT":
		c.Ended()
	}
}

// syncWithHub tells the hub of new channels. After a NOTIFY, it waits until the
// listeners have it, as they would by the time PostgreSQL answers. It reports
// whether the session now waits.
func (s *session) syncWithHub() bool {
	t, hub := &s.link.traces, s.database.Notify
	notified := t.effects&sqlscan.Notifies != 0
	t.effects &^= sqlscan.Notifies
	names, changed := s.channels.TakeChange()
	switch {
	case changed && len(names) == 0:
		s.channels = nil
		hub.Leave(s.self)
		if !notified || !hub.Active() {
			return false
		}
		hub.Sync(s.self)
	case changed:
		hub.Listen(s.self, s.account, names)
	case notified && hub.Active():
		hub.Sync(s.self)
	default:
		return false
	}
	s.work.waiting = forHub
	return true
}

func (s *session) hubSynced(err error) {
	s.work.waiting = forNothing
	if err != nil {
		s.hubLost(err)
	}
}

// hubLost disconnects a listener, which must not miss a notification unknowingly.
func (s *session) hubLost(err error) {
	if s.channels != nil {
		s.end(listenerLost, wire.AsError(err))
	}
}

func (s *session) notified(n *notify.Notification) {
	if s.channels != nil && !s.channels.Hold(channels.Notification{PID: n.PID, Channel: n.Channel, Payload: n.Payload}) {
		s.end(overLimit, wire.LimitExceeded("notifications waiting for one client", "8 MiB").
			WithHint("Read from the connection, and end its transactions, more often."))
	}
}

// deliverNotifications passes on what has waited for the end of a transaction.
func (s *session) deliverNotifications() {
	if s.channels == nil {
		return
	}
	for n, ok := s.channels.Next(); ok; n, ok = s.channels.Next() {
		server, client := s.encodings()
		var err *wire.Error
		if s.work.out, err = n.Append(s.work.out, server, client); err != nil {
			s.end(refused, err)
			return
		}
	}
}

// serverNotified reports whether a notification that the client's own server sent
// is for it. In transaction mode that is so between LISTEN and the hub's taking over.
func (s *session) serverNotified(body []byte) bool {
	const pidSize = 4
	l := s.link
	if s.ownsSession() {
		return true
	}
	if l.traces.effects&sqlscan.Listens == 0 && !l.listening {
		s.server.worsen(dirty)
		return false
	}
	channel, _, _ := bytes.Cut(body[min(pidSize, len(body)):], []byte{0})
	return !s.channels.Has(s.inServerEncoding(string(channel)))
}

func (s *session) encodings() (server, client string) {
	server, _ = s.profile.Status.Get("server_encoding")
	client, _ = s.profile.Status.Get("client_encoding")
	return server, client
}

func (s *session) inServerEncoding(name string) string {
	server, client := s.encodings()
	if converted, err := channels.Convert(name, client, server); err == nil {
		return converted
	}
	return name
}
