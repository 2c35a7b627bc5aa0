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

// link is a bridged client's own connection to PostgreSQL.
type link struct {
	client  *client
	server  *socket.Conn
	target  *login.Target
	host    login.Host
	release func()
	cancels Cancels
}

// register sends cancel requests for PostgreSQL's own key on to it.
func (l *link) register(key login.CancelKey) {
	l.client.unregister, _ = l.cancels.Register(key, func(ctx context.Context) {
		if err := login.Cancel(ctx, l.target, l.host, key); err != nil {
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
func (v *visit) bridge(ctx context.Context, p *Project) (err error) {
	timeLeft := auth.Timeout - time.Since(v.Began)
	if err := p.gate.awaitFor(ctx, v.Client); err != nil {
		return err
	}
	settings := v.services.shared.Config.Load()
	l := &link{client: v.record, target: settings.Upstream, cancels: v.cancels}
	// The wait for a place under max_servers has a limit of its own, as has the dial.
	if l.server, l.host, l.release, err = v.services.shared.Primary.Open(ctx); err != nil {
		return err
	}
	if err := v.authenticateThrough(ctx, l, settings, timeLeft); err != nil {
		l.close()
		return err
	}
	info := api.Client{
		Address: addressOf(v.Client), TLS: v.TLS, User: v.User, Database: v.database,
		Application: v.Params["application_name"], Connected: v.Began,
	}
	p.ref.Send(bridged{v.record, v.services, l, info})
	return nil
}

func (v *visit) authenticateThrough(ctx context.Context, l *link, settings *config.Project, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if err := v.Bridge(ctx, l.server, l.target, v.database); err != nil {
		return err
	}
	challenged, err := bridge.Login(ctx, v.Client, l.server)
	if err == nil && !challenged && settings.Auth == config.AuthSCRAM && settings.PoolMode != config.Bridge {
		// PostgreSQL relies on us to check passwords. Asking for replication is no way around that.
		return wire.Errorf(wire.CodeInvalidAuthorization, "the upstream would let this replication connection in without a password").
			WithHint("Require scram-sha-256 for it in the upstream's pg_hba.conf.")
	}
	return err
}
