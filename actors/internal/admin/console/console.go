// Package console is the admin actor's SQL front end, for people and tools that
// know PgBouncer's. It speaks the simple and the extended protocol.
package console

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/token"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	loginTimeout = 15 * time.Second
	maxSessions  = 100
	// postgresVersion is what drivers are told, so that they use today's protocol.
	postgresVersion = "15.0"
)

// Server serves console clients, each on its caller's goroutine.
type Server struct {
	control  *control.Control
	token    *token.Keeper
	log      zerolog.Logger
	sessions atomic.Int32
	life     context.Context
	stop     context.CancelFunc
}

// New returns a console on c.
func New(c *control.Control, keeper *token.Keeper, log zerolog.Logger) *Server {
	life, stop := context.WithCancel(context.Background())
	return &Server{control: c, token: keeper, log: log, life: life, stop: stop}
}

// Stop ends every session.
func (s *Server) Stop() { s.stop() }

// Serve authenticates a client, answers it until it leaves or ctx ends, and closes it.
func (s *Server) Serve(ctx context.Context, client *login.Client) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()

	password, err := s.authenticate(ctx, client)
	if err != nil {
		client.Refuse(err)
		return
	}
	defer s.sessions.Add(-1)
	if s.sessions.Add(1) > maxSessions {
		client.Refuse(wire.Errorf(wire.CodeTooManyConnections, "too many connections to the console"))
		return
	}
	defer client.Conn.Close()
	status := map[string]string{
		"server_version":              postgresVersion + " (pgbeamd " + s.control.Version() + ")",
		"server_encoding":             "UTF8",
		"client_encoding":             "UTF8",
		"DateStyle":                   "ISO, MDY",
		"TimeZone":                    "UTC",
		"integer_datetimes":           "on",
		"standard_conforming_strings": "on",
	}
	if client.Welcome(login.Introduce(status, nil), login.NewCancelKey(client.Minor)) == nil {
		newSession(s, client.Conn, password).run(ctx)
	}
}

func (s *Server) authenticate(ctx context.Context, client *login.Client) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	password, err := client.AskPassword(ctx)
	if err != nil {
		return "", err
	}
	switch err := s.token.Check(password, client.Addr.Addr()); {
	case errors.Is(err, token.ErrThrottled):
		return "", wire.TooManyAuthAttempts()
	case err != nil:
		s.log.Warn().Stringer("client", client.Addr).Msg("console login refused")
		return "", wire.PasswordFailed(client.User).WithHint("The console's password is the admin token.")
	}
	return password, nil
}
