// Package session is the actor for one client. It owns the client's socket, the
// server that it has borrowed, and everything that must follow the client from
// server to server: settings, prepared statements and channels.
//
// A session works in turns. A turn moves what has arrived from the server to the
// client (answers.go), lets go of an idle server (settle.go), and moves requests
// to the server (requests.go). A request that cannot go yet stays in the input,
// and is looked at again when what it waits for has come. No handler blocks.
//
// The nested packages are the pure parts.
package session

import (
	"context"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Project is what all sessions of an active project share.
type Project struct {
	Config   atomic.Pointer[config.Project]
	Primary  *upstream.Upstream
	Replicas atomic.Pointer[replica.Rotation]
	// Relay is nil unless the project's home is another region.
	Relay  atomic.Pointer[Relay]
	Shapes *shapes.Table
	// Limiter is asked once for each query. It takes no lock, and may be nil.
	Limiter interface{ Allow() bool }
	// Global, if set, hears of statements that reach beyond one database. It must not block.
	Global func(GlobalEvent)
	Log    zerolog.Logger

	pinned  pins.Census
	nursery mailbox.Nursery
}

// GlobalEvent is something that a client does to roles or databases.
type GlobalEvent uint8

const (
	// DatabaseWanted precedes a statement that idle connections to a database would fail.
	DatabaseWanted GlobalEvent = iota
	// RightsChanged follows a commit that may change who can log in, or see what, anywhere.
	RightsChanged
	// DefaultsChanged follows a commit that changes the settings with which a backend starts.
	DefaultsChanged
)

// Pins returns how many clients are pinned, for each reason.
func (p *Project) Pins() map[string]int { return p.pinned.Counts() }

// Database is what all sessions in one database share.
type Database struct {
	Catalog *catalog.Catalog
	Notify  *notify.Hub
	Cache   *cache.Database
	// Committed, if set, hears of each commit made through this node's own servers,
	// after the three above. It must not block, nor keep tables.
	Committed func(tables []uint64, all, ddl bool)
}

// Client is a client that has logged in and was told that it may send queries.
type Client struct {
	Conn     *socket.Conn
	Addr     netip.AddrPort
	TLS      bool
	Project  *Project
	Database *Database
	Account  *account.Account
	Startup  []login.Setting
	Status   map[string]string // what it was told by ParameterStatus
	// Relayed, if set, is the opening that an edge gave to Relay.Open. It takes the
	// place of Startup and Status, and Conn is the stream, on which nothing was sent.
	Relayed []byte
	// Parted, if set, is called before Closed if the client said Terminate. An edge
	// says it only when it has read every reply.
	Parted func()
	Closed func() // called once, when the session has ended
}

// CheckStartup checks our own variables among a client's startup settings, and
// returns the others, which are for PostgreSQL to check.
func CheckStartup(startup []login.Setting) (forUpstream []login.Setting, err error) {
	for _, s := range startup {
		if err := settings.Check(s.Name, s.Value); err != nil {
			return nil, err
		}
	}
	own := func(s login.Setting) bool { return settings.IsOwn(s.Name) }
	if slices.ContainsFunc(startup, own) {
		return slices.DeleteFunc(slices.Clone(startup), own), nil
	}
	return startup, nil
}

// Session is the address of a session or a bridge. It is safe from any goroutine.
type Session struct{ ref mailbox.Ref }

type (
	// cancelRequest is answered once the cancel can no longer hit a later request.
	cancelRequest struct{ done chan<- struct{} }
	drainRequest  struct{}
	killRequest   struct{ err *wire.Error }
	infoRequest   struct{ reply chan<- api.Client }

	// cancelSent says that a server has taken our cancel, or that it never will.
	cancelSent struct {
		done chan<- struct{}
		err  error
	}
	// alarm says that a deadline may have passed.
	alarm struct{}
)

// Cancel cancels the client's running or queued request, if it has one, and
// returns when that is done.
func (s Session) Cancel(ctx context.Context) {
	// Like PostgreSQL, we tell the sender of a cancel nothing about its outcome.
	_, _ = mailbox.Ask(ctx, s.ref, func(done chan<- struct{}) any { return &cancelRequest{done} })
}

// Drain ends the session as soon as it is outside a transaction.
func (s Session) Drain() { s.ref.Send(drainRequest{}) }

// Kill ends the session now, and tells the client why.
func (s Session) Kill(err *wire.Error) { s.ref.Send(killRequest{err}) }

// Info describes the session for an operator.
func (s Session) Info(ctx context.Context) (api.Client, error) {
	return mailbox.Ask(ctx, s.ref, func(reply chan<- api.Client) any { return infoRequest{reply} })
}
