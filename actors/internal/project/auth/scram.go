package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	// rereadTimeout is how long a login waits for a verifier of which it has a recent copy.
	rereadTimeout = 2 * time.Second
	// serviceLifetime makes the service connection follow the primary when that moves.
	serviceLifetime = time.Minute

	codeNoPrivilege = "42501"
	codeBadEncoding = "22021"

	fromAuthID = `SELECT rolpassword, rolvaliduntil OPERATOR(pg_catalog.<) pg_catalog.now(), rolcanlogin
		FROM pg_catalog.pg_authid WHERE rolname OPERATOR(pg_catalog.=) `
	fromShadow = `SELECT passwd, valuntil OPERATOR(pg_catalog.<) pg_catalog.now(), true
		FROM pg_catalog.pg_shadow WHERE usename OPERATOR(pg_catalog.=) `
)

// verifier is what PostgreSQL stores about a role's password.
type verifier struct {
	// text is empty if the role is unknown, or has no SCRAM password that is still valid.
	text     string
	canLogIn bool
	borrowed bool      // from the home node
	began    time.Time // when the read did
}

// SCRAM has the client prove itself against its role's verifier. A role without one gets an
// exchange that looks the same and fails. known may be nil.
func (a *Authenticator) SCRAM(ctx context.Context, c *login.Client, known *account.Account) (login.Credential, error) {
	timeLeft := Timeout - time.Since(c.Began)
	v, err := a.verifierFromHome(ctx, c)
	if errors.Is(err, ErrNoHome) {
		v, err = a.verifier(ctx, c.User, c)
	}
	if err != nil {
		return login.Credential{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, timeLeft)
	defer cancel()
	credential, err := c.SCRAM(ctx, v.text)
	if a.Throttle.Blocked(c.Addr.Addr()) {
		return login.Credential{}, errThrottled
	}
	if Failed(err) && v.borrowed {
		a.memory.Load().verifiers.Delete(c.User) // the password may have been changed
	}
	if err == nil && !v.canLogIn && known != nil {
		known.Rejected(credential) // so that PostgreSQL gets to say why
	}
	return credential, err
}

// verifier reads the role's verifier anew for each login, because a client with a new password
// gets no second try against an old one. A recent copy serves if the database sleeps or fails.
func (a *Authenticator) verifier(ctx context.Context, user string, c *login.Client) (*verifier, error) {
	m, settings, asked := a.memory.Load(), a.Config.Load(), time.Now()
	recent, timeout := m.verifiers.Get(user), rereadTimeout
	if recent == nil || asked.Sub(recent.began) >= settings.CredentialTTL {
		if err := a.Await(ctx, c); err != nil {
			return nil, err
		}
		recent, timeout = nil, upstreamTimeout(settings)
	} else if a.Asleep() {
		return recent, nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	v, err := a.readInTurn(ctx, m, user, asked)
	if err != nil && recent != nil {
		return recent, nil
	}
	return v, err
}

func (a *Authenticator) readInTurn(ctx context.Context, m *memory, user string, asked time.Time) (*verifier, error) {
	var s *service
	select {
	case s = <-a.service:
		defer func() { a.service <- s }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if v := m.verifiers.Get(user); v != nil && v.began.After(asked) {
		return v, nil // one read serves all who were in line when it began
	}
	if s.failedAt.After(asked) {
		return nil, s.failure // and so does one failure
	}
	v, err := s.read(ctx, a.Upstream, a.Config.Load(), user)
	if err != nil {
		err = a.serviceFailure(err)
		if ctx.Err() == nil {
			s.failure, s.failedAt = err, time.Now()
		}
		return nil, err
	}
	m.verifiers.Put(strings.Clone(user), v)
	return v, nil
}

// serviceFailure keeps a fault in our own settings from reading as the client's wrong password.
func (a *Authenticator) serviceFailure(err error) error {
	if !Failed(err) && wire.AsError(err).Code != codeNoPrivilege {
		return err
	}
	a.Log.Error().Err(err).Msg("service_user cannot read password verifiers")
	return wire.Unavailable(errors.New("service_user cannot read password verifiers")).
		WithHint("Check service_password, and grant service_user SELECT on pg_authid or pg_shadow.")
}

// Disconnect closes the service connection as soon as it is not in use. It does not block.
func (a *Authenticator) Disconnect() {
	go func() {
		s := <-a.service
		s.close()
		a.service <- s
	}()
}

// service is service_user's connection.
type service struct {
	server   *login.Server // nil until needed
	opened   time.Time
	query    string
	failure  error
	failedAt time.Time
}

func (s *service) read(ctx context.Context, upstream Upstream, settings *config.Project, user string) (*verifier, error) {
	if s.server != nil && time.Since(s.opened) < serviceLifetime {
		quick, cancel := context.WithTimeout(ctx, settings.Health.Timeout)
		defer cancel()
		if v, err := s.ask(quick, user); err == nil {
			return v, nil
		}
	}
	s.close()
	credential := login.Credential{User: settings.ServiceUser, Password: settings.ServicePassword}
	params := map[string]string{"database": cmp.Or(settings.Upstream.Database, "postgres"), applicationName: "pgbeamd auth"}
	server, err := upstream.Connect(ctx, credential, params, true)
	if err != nil {
		return nil, err
	}
	s.server, s.opened, s.query = server, time.Now(), fromAuthID
	v, err := s.ask(ctx, user)
	if err != nil && wire.AsError(err).Code == codeNoPrivilege {
		s.query = fromShadow
		return s.ask(ctx, user)
	}
	return v, err
}

func (s *service) ask(ctx context.Context, user string) (*verifier, error) {
	v := &verifier{began: time.Now()}
	rows, err := s.server.Query(ctx, s.query+literal(user))
	if err != nil && wire.AsError(err).Code != codeBadEncoding {
		return nil, err
	}
	if len(rows) == 1 && len(rows[0]) == 3 {
		stored, expired := string(rows[0][0]), string(rows[0][1]) == "t"
		if !expired && strings.HasPrefix(stored, "SCRAM-SHA-256$") {
			v.text = stored
		}
		v.canLogIn = string(rows[0][2]) == "t"
	}
	return v, nil
}

func (s *service) close() {
	if s.server != nil {
		_ = s.server.Close()
		s.server = nil
	}
}

// literal escapes every byte, which is safe in any encoding and under any setting.
func literal(name string) string {
	text := []byte("E'")
	for _, b := range []byte(name[:min(len(name), maxName)]) {
		text = fmt.Appendf(text, `\x%02x`, b)
	}
	return string(text) + "'"
}
