package project

import (
	"net/netip"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// From logins and sessions. Every arrived is followed by one left, admitted or not.
type (
	arrived struct {
		client   *client
		addr     netip.Addr
		entrance entrance
		reply    chan<- admission
	}
	admission struct {
		services *services
		account  *account.Account // nil unless this user has logged in to this database
		database *database        // for a guest, in place of the others
		err      error
	}
	proved struct {
		services   *services
		credential login.Credential
		database   string
		reply      chan<- admission
	}
	welcomed struct {
		client   *client
		services *services
		greeting *auth.Greeting
		addr     netip.AddrPort
		tls      bool
	}
	bridged struct {
		client   *client
		services *services
		link     *link
		info     api.Client
	}
	left        struct{ client *client }
	findSession struct {
		client *client
		reply  chan<- session.Session
	}
)

// entrance is the way by which a client comes.
type entrance uint8

const (
	ownLogin   entrance = iota
	edgeLogin           // it is logging in at an edge
	edgeStream          // it has logged in there
)

// From the mesh, the peers and the subscriptions. A guest that is admitted leaves once.
type (
	linksChanged   struct{}
	reviewStanding struct{}
	relayed        struct {
		client   *client
		services *services
		account  *account.Account
		edge     *peer.Link
		addr     netip.AddrPort
		opening  []byte
	}
	guestArrived struct {
		database string
		reply    chan<- admission
	}
	guestLeft  struct{ cutOff bool }
	idleAsked  struct{ reply chan<- time.Duration }
	yieldAsked struct {
		idleFor time.Duration
		reply   chan<- bool
	}
	toldRunning struct{}
	homeGreeted struct{ source *source }
	homeStands  struct {
		source   *source
		standing cache.Standing
	}
	sourceEnded struct{ source *source }
	resubscribe struct{ source *source }
)

// waiter is how the compute machine's answer gets to a goroutine. It has room for that answer.
type waiter = chan<- error

// From the gate.
type (
	needed struct {
		waiter waiter
		lost   bool
	}
	sleepAsked struct{ waiter waiter }
	gaveUp     struct{ waiter waiter }
)

// From the actor's own timers and goroutines.
type (
	began   struct{}
	parkDue struct{ generation uint64 }
	tidyDue struct{ services *services }
	// outcome carries one of the messages below to the sleeper that gave the order.
	outcome struct {
		sleeper *sleeper
		message any
	}
	sweepDue struct{ generation uint64 }
	polled   struct {
		generation uint64
		lastUsed   time.Time // by any peer
	}
	discovered struct {
		generation uint64
		running    bool
	}
	started struct {
		generation uint64
		called     bool   // the driver was needed
		by         string // the warden, if that is another node
		err        error
	}
	stopped struct {
		generation uint64
		err        error
	}
)

// From the admin actor and the node.
type (
	look struct {
		withClients bool
		reply       chan<- view
	}
	setPaused struct {
		paused bool
		reply  chan<- *services // nil while parked
	}
	setPinned struct {
		pinned bool
		reply  chan<- error
	}
	reconfigure struct {
		config *config.Project
		reply  chan<- error
	}
	wakeAsked struct{ waiter waiter }
	reconnect struct{ reply chan<- error }
	park      struct{ reply chan<- error }
	drain     struct{ reply chan<- error }
	evict     struct{ reply chan<- *services }
	stop      struct{}
)

// view is what the actor itself knows. Whoever asked gathers the rest from its children.
type view struct {
	status   api.Project
	place    relay.Place
	services *services // nil while parked
	history  *history  // nil before the first client
	sessions []session.Session
}
