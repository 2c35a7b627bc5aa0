package session

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

// A client that prepares synchronously may hold every server through its other
// connections, and wait for ever on a statement that is not known yet. So a batch
// that only parses, and has queued for a while, gets a connection outside the pool.
// An account has one such spare at a time, and closes it after that batch.
const (
	sparePatience = 500 * time.Millisecond
	spareTimeout  = 5 * time.Second
)

// spareOpened brings the spare, or nil if there is none to be had.
type spareOpened struct {
	server *server
	taken  chan<- struct{}
}

// leaveQueueForSpare withdraws the ticket, unless another session has the spare.
func (s *session) leaveQueueForSpare() {
	h := &s.work.head
	if h.due = s.work.now + sparePatience; s.memo.spareInUse.CompareAndSwap(false, true) {
		h.due, h.wantsSpare = 0, true
		s.stopWaiting()
	}
}

// openSpare reports whether the session, whose ticket is back, now waits for a spare.
func (s *session) openSpare() bool {
	w := s.work
	wanted := w.head.wantsSpare
	if w.head.wantsSpare = false; !wanted {
		return false
	}
	if s.ticket.Err == nil || w.head.failure != nil {
		s.memo.spareInUse.Store(false)
		return false
	}
	w.waiting = forSpare
	go s.dialSpare(s.self)
	return true
}

func (id identity) dialSpare(session mailbox.Ref) {
	ctx, cancel := context.WithTimeout(context.Background(), spareTimeout)
	defer cancel()
	var sv *server
	params := map[string]string{"database": id.account.Database}
	if conn, err := id.project.Primary.Connect(ctx, id.account.Credential(), params, false); err == nil {
		sv = serverOf(&upstream.Server{Server: conn})
		sv.spare = &id.memo.spareInUse
	} else {
		id.memo.spareInUse.Store(false)
	}
	_, gone := mailbox.Ask(context.Background(), session, func(taken chan<- struct{}) any { return spareOpened{sv, taken} })
	if gone != nil && sv != nil {
		sv.discard(false, nil)
	}
}

func (s *session) takeSpare(m spareOpened) {
	m.taken <- struct{}{}
	s.work.waiting, s.work.head.triedSpare = forNothing, true
	if m.server != nil {
		s.use(m.server, false)
	}
}
