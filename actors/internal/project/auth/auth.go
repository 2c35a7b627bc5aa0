// Package auth decides whether a client is who it says. PostgreSQL is the judge: a credential
// counts once a login upstream has proved it, and that proof is remembered for credential_ttl.
//
// Whatever does not say otherwise may block.
package auth

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/singleflight"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/limit"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Timeout is the time that a client has for its part of a login.
const Timeout = 15 * time.Second

// upstreamTimeout bounds a wait for PostgreSQL, which may have to finish a stop and then wake.
func upstreamTimeout(settings *config.Project) time.Duration {
	if settings.Wake == nil {
		return Timeout
	}
	return Timeout + 2*settings.Wake.Timeout
}

// Upstream is what logins need of the primary.
type Upstream interface {
	Connect(ctx context.Context, c login.Credential, params map[string]string, wake bool) (*login.Server, error)
	Donate(a *account.Account, s *login.Server)
}

// Options is what an Authenticator works with.
type Options struct {
	Config   *atomic.Pointer[config.Project]
	Upstream Upstream
	Throttle *limit.Throttle
	// Enroll returns the one account of a user whose credential has just been proved.
	Enroll func(ctx context.Context, c login.Credential, database string) (*account.Account, error)
	Asleep func() bool
	// Home is nil on a lone node.
	Home Home
	// Await blocks until the database runs, or c, which may be nil, has left.
	Await func(ctx context.Context, c *login.Client) error
	Log   zerolog.Logger
}

// Authenticator serves one project from its resumption until it parks. It is safe for
// concurrent use.
type Authenticator struct {
	Options
	life    context.Context // proofs are shared, so they belong to no one client
	memory  atomic.Pointer[memory]
	proofs  singleflight.Group
	queued  atomic.Int64  // proofs that wait for a slot
	slots   chan struct{} // one for each login upstream
	service chan *service // holds the one service connection while nobody uses it
}

// New returns an Authenticator that trusts nobody yet. Its proofs end with life.
func New(life context.Context, o Options) *Authenticator {
	a := &Authenticator{Options: o, life: life, slots: make(chan struct{}, maxProofs), service: make(chan *service, 1)}
	a.memory.Store(newMemory(0))
	a.service <- new(service)
	return a
}

// Forget makes every credential wait for a new proof.
func (a *Authenticator) Forget() {
	a.memory.Store(newMemory(a.memory.Load().epoch + 1))
	a.Disconnect()
}

// Claim is what a client offers.
type Claim struct {
	Addr       netip.Addr
	Credential login.Credential
	Database   string
	// Account is nil unless the user has logged in to this database before.
	Account *account.Account
	// Startup is all of its settings, and ForUpstream those that are PostgreSQL's.
	Startup, ForUpstream []login.Setting
}

// Password asks the client for a password, which has yet to be proved. It does not block, and
// calls then, which must not either, with the outcome.
func (a *Authenticator) Password(ctx context.Context, c *login.Client, then func(login.Credential, error)) {
	c.Prompt(ctx, c.Began.Add(Timeout), func(ctx context.Context) { then(a.readPassword(ctx, c)) })
}

func (a *Authenticator) readPassword(ctx context.Context, c *login.Client) (login.Credential, error) {
	password, err := c.AskPassword(ctx)
	if err != nil {
		return login.Credential{}, err
	}
	// Guesses sent side by side have all passed the check at admission.
	if a.Throttle.Blocked(c.Addr.Addr()) {
		return login.Credential{}, wire.TooManyAuthAttempts()
	}
	return login.Credential{User: c.User, Password: password}, nil
}

// Failed reports whether err is PostgreSQL's kind of refusal for a user or a password.
func Failed(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return ok && strings.HasPrefix(refusal.Code, "28")
}
