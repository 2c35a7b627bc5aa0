package upstream

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// From sessions. A *Ticket asks for a loan, and a *Server ends a clean one.
type (
	withdraw  struct{ ticket *Ticket }
	abandon   struct{ ticket *Ticket }
	dirtied   struct{ server *Server }
	discarded struct {
		server  *Server
		parting parting
	}
)

// From the project.
type (
	trySleep struct {
		idleFor time.Duration
		reply   chan<- bool
	}
	pause struct {
		ctx   context.Context
		reply chan<- error
	}
	woke        struct{}
	resume      struct{}
	reconnect   struct{}
	stop        struct{}
	standBy     struct{ on bool }
	forget      struct{ account *account.Account }
	reconfigure struct{ config *config.Project }
	report      struct{ reply chan<- Status }
)

// From callers of Connect, Open and Donate.
type (
	callBegan struct{ call *call }
	callEnded struct {
		call    *call
		outcome outcome
	}
	bridged struct {
		call    *call
		server  *login.Server
		outcome outcome
	}
	makeRoom struct{ reply chan<- bool }
	donated  struct {
		account *account.Account
		server  *login.Server
	}
)

// From the actor's own goroutines.
type (
	dialed struct {
		slot    *pool.Slot
		server  *login.Server
		outcome outcome
		renewed bool // the account has a newer credential than the one tried
	}
	tended struct {
		server *Server
		err    error
		check  bool // not a reset
	}
	closed  struct{ slot *pool.Slot }
	checked struct {
		check   *check
		outcome outcome
	}
	revisited struct{ silent []place }
)
