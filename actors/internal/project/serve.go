package project

import (
	"context"
	"errors"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Cancels is the directory in which cancel requests find their clients.
type Cancels interface {
	// Register adds a key, and reports false if it is taken.
	Register(key login.CancelKey, cancel func(context.Context)) (unregister func(), ok bool)
}

// Serve takes a client that was routed here through the rest of its login, to the given database
// upstream. It returns when the client has a session or has been refused, and owns the
// connection either way. ctx needs no deadline.
func (p *Project) Serve(ctx context.Context, c *login.Client, database string, cancels Cancels) {
	p.serve(ctx, c, database, cancels, ownLogin)
}

func (p *Project) serve(ctx context.Context, c *login.Client, database string, cancels Cancels, e entrance) {
	v := visit{
		Client: c, database: database, cancels: cancels, entrance: e,
		record: &client{project: p, conn: c.Conn, who: identity{c.User, database}},
	}
	err := v.logIn(ctx, p)
	if err == nil {
		return
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if auth.Failed(err) && v.services != nil {
		v.services.throttle.Failed(c.Addr.Addr())
	}
	p.refuse(c, v.record, err)
}

func (p *Project) refuse(c *login.Client, record *client, err error) {
	if !errors.Is(err, login.ErrClientGone) {
		p.refused.Add(1)
		p.logRefusal(c, wire.AsError(err))
	}
	record.ended() // first, so that the place is free when the client tries again
	c.Refuse(err)
}

// logRefusal leaves out the text of errors about settings, which quotes their values.
func (p *Project) logRefusal(c *login.Client, e *wire.Error) {
	reason := e.Message
	if strings.HasPrefix(e.Code, "22") || strings.HasPrefix(e.Code, "42") {
		reason = "a startup setting was rejected"
	}
	p.log.Info().Str("client", addressOf(c)).Str("user", c.User).Str("code", e.Code).Str("reason", reason).Msg("login refused")
}

func addressOf(c *login.Client) string {
	if !c.Addr.IsValid() {
		return "unix"
	}
	return c.Addr.String()
}

// visit is one login. Nothing of it outlives Serve but the record.
type visit struct {
	*login.Client
	admission
	database string
	cancels  Cancels
	entrance entrance
	record   *client
}

func (v *visit) logIn(ctx context.Context, p *Project) (err error) {
	if v.admission, err = p.admit(ctx, v.record, v.Addr.Addr(), v.entrance); err != nil {
		return err
	}
	if err := v.services.shared.Primary.Admit(); err != nil && !v.services.relays() {
		return err
	}
	if err := v.services.screen(ctx, v.Addr.Addr()); err != nil {
		return err
	}
	if v.Replication || v.services.shared.Config.Load().PoolMode == config.Bridge {
		return v.bridge(ctx, p)
	}
	greeting, err := v.authenticate(ctx, p)
	if err != nil {
		return err
	}
	v.services.shared.Replicas.Load().Warm(ctx, greeting.Account)
	if err := v.Welcome(greeting.Status, greeting.Notices, v.newCancelKey()); err != nil {
		return err
	}
	p.ref.Send(welcomed{v.record, v.services, greeting, v.Addr, v.TLS})
	return nil
}

func (v *visit) authenticate(ctx context.Context, p *Project) (_ *auth.Greeting, err error) {
	authenticator := v.services.auth
	claim := auth.Claim{Addr: v.Addr.Addr(), Database: v.database, Account: v.account}
	if claim.Credential, err = authenticator.Credential(ctx, v.Client, v.account); err != nil {
		return nil, err
	}
	if claim.Startup, err = v.Settings(); err != nil {
		return nil, err
	}
	if claim.ForUpstream, err = session.CheckStartup(claim.Startup); err != nil {
		return nil, err
	}
	if greeting := authenticator.Recall(claim); greeting != nil {
		return greeting, nil
	}
	if !v.services.relays() {
		if err := p.gate.awaitFor(ctx, v.Client); err != nil {
			return nil, err
		}
	}
	return authenticator.Prove(ctx, claim)
}

func (v *visit) newCancelKey() login.CancelKey {
	for {
		key := login.NewCancelKey(v.Minor)
		if unregister, ok := v.cancels.Register(key, v.record.cancel); ok {
			v.record.unregister = unregister
			return key
		}
	}
}

// enroll is auth.Options.Enroll.
func (s *services) enroll(ctx context.Context, c login.Credential, database string) (*account.Account, error) {
	a, err := ask(ctx, s.project, func(reply chan<- admission) any { return proved{s, c, database, reply} })
	return a.account, errors.Join(err, a.err)
}
