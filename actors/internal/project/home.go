package project

import (
	"context"
	"errors"
	"net/netip"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// This file is what a home node does for its edges' clients.

var errBridgesOnly = wire.Unavailable(errors.New("the home node only bridges this project")).
	WithHint("Give the project the same pool_mode on every node.")

// forLogin admits a client that is logging in at an edge, for as long as step takes.
func forLogin[T any](
	ctx context.Context, p *Project, addr netip.Addr, who identity, step func(admission) (T, error),
) (reply relay.Admitted[T], err error) {
	record := &client{project: p, who: who}
	defer record.ended()
	a, err := p.admit(ctx, record, addr, edgeLogin)
	if err == nil {
		err = a.services.shared.Primary.Admit()
	}
	if err != nil {
		return reply, err
	}
	settings := a.services.shared.Config.Load()
	if settings.PoolMode == config.Bridge {
		return reply, errBridgesOnly
	}
	reply.Allowed = settings.AllowedCIDRs
	if reply.Answer, err = step(a); auth.Failed(err) {
		a.services.throttle.Failed(addr)
	}
	return reply, err
}

func (p *Project) screen(ctx context.Context, _ *peer.Link, addr netip.Addr) (relay.Admitted[relay.None], error) {
	return forLogin(ctx, p, addr, identity{}, func(admission) (relay.None, error) { return relay.None{}, nil })
}

func (p *Project) attest(ctx context.Context, _ *peer.Link, l auth.Login) (relay.Admitted[auth.Attestation], error) {
	return forLogin(ctx, p, l.Addr, identity{l.Credential.User, l.Database}, func(a admission) (auth.Attestation, error) {
		return a.services.auth.Attest(ctx, auth.Claim{
			Addr: l.Addr, Credential: l.Credential, Database: l.Database, Account: a.account,
			Startup: l.Settings, ForUpstream: l.Settings,
		})
	})
}

func (p *Project) lend(ctx context.Context, _ *peer.Link, r relay.Role) (relay.Admitted[auth.Verifier], error) {
	return forLogin(ctx, p, r.Addr, identity{}, func(a admission) (auth.Verifier, error) {
		return a.services.auth.Lend(ctx, r.User)
	})
}

// attend gives a session to the stream of a client that has logged in at an edge.
func (p *Project) attend(c *login.Client, edge *peer.Link, h relay.Session, cancels Cancels) {
	ctx := context.Background() // each step has a limit of its own
	record := &client{project: p, conn: c.Conn, who: identity{c.User, h.Account.Database}}
	record.unregister, _ = cancels.Register(login.CancelKey{}, record.cancel)
	a, err := p.admit(ctx, record, h.Addr.Addr(), edgeStream)
	if err == nil {
		a.account, err = a.services.accountFor(ctx, h.Account, a.account)
	}
	if err != nil {
		p.refuse(c, record, err)
		return
	}
	a.services.shared.Replicas.Load().Warm(ctx, a.account)
	p.ref.Send(relayed{record, a.services, a.account, edge, h.Addr, h.Opening})
}

// accountFor takes the edge's word that a user has logged in, as a client of this node
// goes on after its password has changed. That lets nobody log in, which takes a proof.
func (s *services) accountFor(ctx context.Context, a relay.Account, known *account.Account) (*account.Account, error) {
	if known == nil {
		return s.enroll(ctx, a.Credential, a.Database)
	}
	if own := known.Credential(); !known.Trusts(own) && !own.Equal(a.Credential) {
		// If the edge's is no better, the client's first query says so.
		_, _ = s.auth.Prove(ctx, auth.Claim{Credential: a.Credential, Database: a.Database, Account: known})
	}
	return known, nil
}

func (k *keeper) startRelayed(ctx actor.Context, m relayed) {
	c := m.client
	if m.services != k.services {
		_ = c.conn.Close()
		c.ended()
		return
	}
	origin := &feed.Origin{Board: k.board, Database: m.account.Database, Edge: m.edge}
	d := k.database(ctx, m.account.Database).Database
	d.Committed = origin.Committed
	k.join(c, session.Spawn(ctx, session.Client{
		Conn: c.conn, Addr: m.addr, TLS: true, Project: &k.services.shared, Database: &d, Account: m.account,
		Parted: origin.Parted, Relayed: m.opening,
		Closed: func() {
			origin.Closed()
			c.ended()
		},
	}))
}
