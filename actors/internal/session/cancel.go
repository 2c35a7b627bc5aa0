package session

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	// maxCancels bounds the cancels of one client that are on their way.
	maxCancels = 4
	// cancelTimeout bounds the delivery of one.
	cancelTimeout = 10 * time.Second
	// restoreTime is what a cancel waits if it could otherwise hit our restoring of
	// the client's settings, whose end the server does not announce.
	restoreTime = 50 * time.Millisecond
)

// cancel cancels the client's running or waiting request.
func (s *session) cancel(done chan<- struct{}) {
	s.readClient() // the request may have come first, by another socket
	s.flush()
	w, l := s.work, s.link
	if w.fill != nil {
		w.fill.cancelled = true
	}
	if w.waiting != forNothing && w.waiting != forHub && (l == nil || l.running == 0) {
		w.head.failure = wire.Canceled()
		s.stopWaiting()
	}
	if l == nil || l.owed.Len() == 0 || l.readyHeld || l.probe != nil || s.cancels >= maxCancels {
		done <- struct{}{}
		return
	}
	s.cancelOnServer(done)
}

// stopWaiting hurries the message that the session waits for.
func (s *session) stopWaiting() {
	switch s.work.waiting {
	case forServer:
		s.lender().Withdraw(&s.ticket)
	case forCache:
		s.database.Cache.Leave(s.self)
	default:
	}
}

// cancelOnServer sends a cancel. Until it has arrived the server gets no new
// request and stays with this client, so that it can hit nothing else.
func (s *session) cancelOnServer(done chan<- struct{}) {
	sv, self := s.server, s.self
	var delay time.Duration
	if l := s.link; l.owed.Head().Note.purpose == restoring {
		delay = l.progress + restoreTime - s.work.now
	}
	s.cancels++
	time.AfterFunc(delay, func() {
		ctx, stop := context.WithTimeout(context.Background(), cancelTimeout)
		defer stop()
		self.Send(cancelSent{done, sv.cancel(ctx)})
	})
}

func (s *session) cancelDelivered(m cancelSent) {
	s.cancels--
	if m.err != nil && s.link != nil {
		s.server.worsen(broken) // the cancel may yet arrive
	}
	m.acknowledge()
}

func (m cancelSent) acknowledge() {
	if m.done != nil {
		m.done <- struct{}{}
	}
}
