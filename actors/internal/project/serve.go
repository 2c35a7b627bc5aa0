package project

import (
	"context"
	"errors"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Cancels is the directory in which cancel requests find their clients.
type Cancels interface {
	// Register adds a key, and reports false if it is taken.
	Register(key login.CancelKey, cancel func(context.Context)) (unregister func(), ok bool)
}

// Serve takes a client that was routed here through the rest of its login, to the given database
// upstream, and owns the connection. It does not block, and calls done, which must not either,
// when the client has a session or has been refused. ctx needs no deadline.
func (p *Project) Serve(ctx context.Context, c *login.Client, database string, cancels Cancels, done func()) {
	p.serve(ctx, c, database, cancels, ownLogin, done)
}

func (p *Project) serve(ctx context.Context, c *login.Client, database string, cancels Cancels, e entrance, done func()) {
	v := &visit{
		Client: c, database: database, cancels: cancels, entrance: e, done: done,
		record: &client{project: p, conn: c.Conn, who: identity{c.User, database}},
	}
	v.take(ctx, (*visit).arrive)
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
	p.log.Info().Str("client", addressOf(c)).Str("user", c.User).Str("sqlstate", e.Code).Str("reason", reason).Msg("login refused")
}

func addressOf(c *login.Client) string {
	if !c.Addr.IsValid() {
		return "unix"
	}
	return c.Addr.String()
}

// enroll is auth.Options.Enroll.
func (s *services) enroll(ctx context.Context, c login.Credential, database string) (*account.Account, error) {
	a, err := ask(ctx, s.project, func(reply chan<- admission) any { return proved{s, c, database, reply} })
	return a.account, errors.Join(err, a.err)
}
