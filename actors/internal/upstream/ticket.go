package upstream

import (
	"maps"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Ticket asks for a server, and comes back as the answer. Once it is back it
// may be used again, with any Upstream, even while earlier loans are out.
type Ticket struct {
	mailbox.Link
	Account *account.Account
	ReplyTo mailbox.Ref
	// NoQueue asks for ErrBusy in place of a wait for another client's server.
	NoQueue bool
	// Background never wakes the database, nor keeps it awake.
	Background bool

	// Either Server or Err is set in the answer. Err is a *wire.Error, ErrBusy,
	// ErrWithdrawn or ErrAsleep.
	Server *Server
	Err    error

	waiter pool.Waiter
	// queuedAt tells a late Withdraw that the ticket has moved on, and that its
	// other fields are no longer that actor's to read.
	queuedAt atomic.Pointer[Upstream]
}

// Acquire asks for a server. t comes back to t.ReplyTo exactly once, and is the
// actor's until then. Tickets of one account are served in order.
func (u *Upstream) Acquire(t *Ticket) {
	if u.stopping.Load() {
		t.answer(nil, wire.AdminShutdown())
		return
	}
	u.ref.Send(t)
}

// Withdraw makes t come back with ErrWithdrawn, if it is still waiting.
func (u *Upstream) Withdraw(t *Ticket) { u.ref.Send(withdraw{t}) }

// Abandon says that t's session is dead. Whatever was lent on t is closed.
func (u *Upstream) Abandon(t *Ticket) { u.ref.Send(abandon{t}) }

// Donate hands over a fresh login that carried no startup settings. It joins
// a's pool if there is room, and is closed if not.
func (u *Upstream) Donate(a *account.Account, s *login.Server) {
	if u.stopping.Load() {
		_ = s.Close()
		return
	}
	s.Status = maps.Clone(s.Status) // the donor may have kept it
	u.ref.Send(donated{a, s})
}

func (t *Ticket) answer(s *Server, err error) {
	t.Server, t.Err = s, err
	t.ReplyTo.Send(t)
}

// Severed tells a borrower that its server's host is dead, and that the
// connection has been closed. The borrower still has to Discard the server.
type Severed struct {
	Server *Server
	Err    *wire.Error
}

// Server is a pooled connection. Its borrower calls Conn.Attach, and ends the
// loan with one call of Release, Reset or Discard.
type Server struct {
	mailbox.Link
	*login.Server
	// State is the borrowers'. It is nil on a new server and after DISCARD ALL.
	State any

	upstream *Upstream
	slot     *pool.Slot
	stir     stir
	address  netip.Addr // not valid for a Unix socket
	role     role
	born     time.Time

	// The rest is the actor's.
	borrower   mailbox.Ref
	background bool // of the latest loan
	left       bool // the upstream has moved away from its address
	severed    bool
	parting    parting
}

// Contended reports whether the server is wanted back: by a waiter, for a pause,
// or to be retired.
func (s *Server) Contended() bool { return s.slot.Contended() }

// Release gives back a server that is idle and clean.
func (s *Server) Release() { s.upstream.ref.Send(s) }

// Reset gives back a server that is idle, but needs DISCARD ALL.
func (s *Server) Reset() { s.upstream.ref.Send(dirtied{s}) }

// Discard gives back a server that is broken or in a transaction. If running,
// its request is cancelled. gone, unless nil, is called from any goroutine once
// the backend has exited or has had its time to.
func (s *Server) Discard(running bool, gone func()) {
	if s.upstream.life.Err() == nil {
		s.upstream.ref.Send(discarded{s, parting{abrupt: true, running: running, gone: gone}})
	} else if gone != nil {
		gone() // the actor closed every server as it ended
	}
}

// stir is the owner of an idle server's socket, and the message that it sends.
type stir struct {
	mailbox.Link
	server  *Server
	pending atomic.Bool
}

func (s *stir) Ready() {
	if !s.pending.Swap(true) {
		s.server.upstream.ref.Send(s)
	}
}
