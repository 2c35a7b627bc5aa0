package project

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/bridge"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// link is a bridged client's own connection to PostgreSQL, or its tunnel to a home node.
type link struct {
	client  *client
	server  *socket.Conn
	target  *login.Target
	cancel  func(ctx context.Context, key login.CancelKey) error
	release func()
	cancels Cancels
}

// register sends cancel requests for PostgreSQL's own key on to it.
func (l *link) register(key login.CancelKey) {
	l.client.unregister, _ = l.cancels.Register(key, func(ctx context.Context) {
		if err := l.cancel(ctx, key); err != nil {
			l.client.project.log.Warn().Err(err).Msg("a bridged client's cancel request was not delivered")
		}
	})
}

func (l *link) close() {
	_ = l.server.Close()
	l.release()
}

func (l *link) ended() {
	l.close()
	l.client.ended()
}

// bridge lets the client log in to PostgreSQL itself.
func (v *visit) bridge(ctx context.Context) (err error) {
	timeLeft := auth.Timeout - time.Since(v.Began)
	l := &link{client: v.record, cancels: v.cancels}
	if v.tunnel(l) {
		// The home node limits the wait, and may have a database to wake.
		err = v.Bridge(ctx, l.server, l.target, v.database)
	} else if err = v.dial(ctx, l); err != nil {
		return err
	} else {
		err = within(ctx, timeLeft, func(ctx context.Context) error { return v.Bridge(ctx, l.server, l.target, v.database) })
	}
	if err == nil {
		err = within(ctx, timeLeft, func(ctx context.Context) error { return v.authenticateThrough(ctx, l) })
	}
	if err != nil {
		l.close()
		return err
	}
	info := api.Client{
		Address: addressOf(v.Client), TLS: v.TLS, User: v.User, Database: v.database,
		Application: v.Params["application_name"], Connected: v.Began,
	}
	return v.finish(bridged{v.record, v.services, l, info})
}

func within(ctx context.Context, limit time.Duration, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return do(ctx)
}

// tunnel reports whether l now leads to a home node, which adds the parameters of its own URL.
func (v *visit) tunnel(l *link) bool {
	if v.services.edge == nil {
		return false
	}
	stream := v.services.edge.Tunnel(v.Client, v.database)
	if stream == nil {
		return false
	}
	l.server, l.target, l.release = stream.Conn(), new(login.Target), func() {}
	l.cancel = func(ctx context.Context, _ login.CancelKey) error { return stream.Cancel(ctx) }
	return true
}

// dial leads l to PostgreSQL. The wait for a place under max_servers has a limit of its own,
// as have the wake and the dial.
func (v *visit) dial(ctx context.Context, l *link) (err error) {
	if err := v.record.project.gate.awaitFor(ctx, v.Client); err != nil {
		return err
	}
	var host login.Host
	l.target = v.services.shared.Config.Load().Upstream
	l.server, host, l.release, err = v.services.shared.Primary.Open(ctx)
	l.cancel = func(ctx context.Context, key login.CancelKey) error { return login.Cancel(ctx, l.target, host, key) }
	return err
}

func (v *visit) authenticateThrough(ctx context.Context, l *link) error {
	settings := v.services.shared.Config.Load()
	challenged, err := bridge.Login(ctx, v.Client, l.server)
	if err == nil && !challenged && settings.Auth == config.AuthSCRAM && settings.PoolMode != config.Bridge {
		// PostgreSQL relies on us to check passwords. Asking for replication is no way around that.
		return wire.Errorf(wire.CodeInvalidAuthorization, "the upstream would let this replication connection in without a password").
			WithHint("Require scram-sha-256 for it in the upstream's pg_hba.conf.")
	}
	return err
}
