package relay

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Edge is a project's way to its home node, whichever that is at the moment. It
// implements session.Relay and auth.Home, and is never usable on a node that is no edge.
type Edge struct {
	Mesh   *peer.Mesh
	Config *atomic.Pointer[config.Project]

	allowed atomic.Pointer[[]netip.Prefix]
}

// Place returns where this node stands under the current settings.
func (e *Edge) Place() Place { return Place{e.Mesh, e.Config.Load()} }

// Usable reports whether a home node takes clients.
func (e *Edge) Usable() bool { return e.Place().Home() != nil }

// Allowed returns the allowed_cidrs that a home node last sent.
func (e *Edge) Allowed() []netip.Prefix {
	if allowed := e.allowed.Load(); allowed != nil {
		return *allowed
	}
	return nil
}

// Screen asks the home node about an address.
func (e *Edge) Screen(ctx context.Context, addr netip.Addr) error {
	_, err := askToAdmit(ctx, e, Screen, addr)
	return err
}

// Prove implements auth.Home.
func (e *Edge) Prove(ctx context.Context, l auth.Login) (auth.Attestation, error) {
	return askToAdmit(ctx, e, Prove, l)
}

// Verifier implements auth.Home.
func (e *Edge) Verifier(ctx context.Context, addr netip.Addr, user string) (auth.Verifier, error) {
	return askToAdmit(ctx, e, Verifier, Role{addr, user})
}

// homeTries is how many home nodes may go away under one login.
const homeTries = 3

// askToAdmit fails with auth.ErrNoHome only if the path does. What a home node says
// of the database is the answer.
func askToAdmit[Request, T any](ctx context.Context, e *Edge, p Procedure[Request, Admitted[T]], r Request) (none T, _ error) {
	for range homeTries {
		place := e.Place()
		home := place.Home()
		if home == nil {
			break
		}
		reply, err := p.Call(ctx, home, place.Config.ID, r)
		if err == nil {
			e.allowed.Store(&reply.Allowed)
			return reply.Answer, nil
		}
		leaving := wire.AsError(err).Code == wire.CodeAdminShutdown && e.Place().Home() != home
		if !leaving && !errors.Is(err, peer.ErrLinkDown) {
			return none, err
		}
	}
	return none, auth.ErrNoHome
}

// Open implements session.Relay.
func (e *Edge) Open(a *account.Account, client netip.AddrPort, opening []byte) session.Stream {
	s := e.newStream()
	if s == nil {
		return nil
	}
	s.conn = Sessions.Open(s.link, s.project, Session{s.id, AccountOf(a), client, opening})
	return s
}

// Tunnel returns a stream on which c can log in as it would to PostgreSQL, or nil if
// no home node takes clients.
func (e *Edge) Tunnel(c *login.Client, database string) session.Stream {
	s := e.newStream()
	if s == nil {
		return nil
	}
	s.conn = Tunnels.Open(s.link, s.project, Tunnel{s.id, database, c.Addr, c.TLS})
	return s
}

// AccountOf returns a as it travels.
func AccountOf(a *account.Account) Account { return Account{a.Database, a.Credential()} }

type stream struct {
	link    *peer.Link
	project string
	id      uint64
	conn    *socket.Conn
}

func (e *Edge) newStream() *stream {
	place := e.Place()
	home := place.Home()
	if home == nil {
		return nil
	}
	return &stream{link: home, project: place.Config.ID, id: rand.Uint64()}
}

func (s *stream) Conn() *socket.Conn { return s.conn }

func (s *stream) Cancel(ctx context.Context) error {
	_, err := Cancel.Call(ctx, s.link, s.project, s.id)
	return err
}
