package login

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// maxGreeting bounds all that a server says up to its first ReadyForQuery.
const maxGreeting = 1 << 20

// Dial connects to h and logs in with protocol 3.0. The startup packet holds
// params over the target's own, and the target's database unless params names
// one. The Server is ready for a query, in blocking mode.
//
// A refusal by PostgreSQL has a *wire.Error in its chain. Any other error means
// that it could not be reached or trusted.
func Dial(ctx context.Context, t *Target, h Host, c Credential, params map[string]string) (*Server, error) {
	startup, err := t.startupFor(c, params)
	if err != nil {
		return nil, err
	}
	ctx, cancel := t.bound(ctx)
	defer cancel()
	s := &Server{Host: h, target: t}
	err = s.connect(ctx, t.triesTLSFirst(h), c, startup)
	if s.mayRetry(err) {
		other := &Server{Host: h, target: t}
		// If the other way is closed too, the first refusal says more.
		if again := other.connect(ctx, !s.TLS, c, startup); again == nil || other.AskedPassword {
			s, err = other, again
		}
	}
	if err != nil {
		return nil, hostError(ctx, h, err)
	}
	return s, nil
}

// Over logs in on a connection that is already open, and closes it if that
// fails. The Server cannot Cancel.
func Over(ctx context.Context, conn *socket.Conn, c Credential, params map[string]string) (*Server, error) {
	s := &Server{Conn: conn, target: &Target{}}
	startup, err := s.target.startupFor(c, params)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	if err := s.authenticate(ctx, &authenticator{scram: scramProver{credential: c}}, startup); err != nil {
		return nil, serverError(ctx, err)
	}
	return s, nil
}

func (t *Target) startupFor(c Credential, params map[string]string) ([]byte, error) {
	if strings.Contains(c.Password, "\x00") {
		return nil, wire.PasswordFailed(c.User)
	}
	all := map[string]string{}
	if t.Database != "" {
		all["database"] = t.Database
	}
	maps.Copy(all, params)
	all["user"] = c.User
	return startupPacket(protocolMajor<<16, t, all)
}

// mayRetry reports whether pg_hba.conf refused a connection that the sslmode
// lets us make the other way.
func (s *Server) mayRetry(err error) bool {
	e, refused := errors.AsType[*wire.Error](err)
	mode := s.target.security.mode
	return refused && e.Code == wire.CodeInvalidAuthorization && !s.Host.IsUnix() &&
		(mode == sslAllow || mode == sslPrefer && s.TLS)
}

func (s *Server) connect(ctx context.Context, tryTLS bool, c Credential, startup []byte) error {
	conn, certificate, err := s.target.open(ctx, s.Host, tryTLS)
	if err != nil {
		return err
	}
	s.Conn, s.TLS = conn, certificate != nil
	if addr, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
		s.address = addr.AddrPort().Addr().Unmap().String()
	}
	binding := s.target.security.binding
	a := authenticator{scram: scramProver{credential: c}, needBinding: binding == bindingRequire}
	if s.TLS && binding != bindingDisable {
		a.scram.endPoint = endPoint(certificate)
	}
	return s.authenticate(ctx, &a, startup)
}

func (s *Server) authenticate(ctx context.Context, a *authenticator, startup []byte) error {
	s.Status = map[string]string{}
	x := begin(ctx, s.Conn)
	err := s.logIn(x, a, startup)
	x.end()
	s.AskedPassword = a.asked
	if err != nil {
		_ = s.Conn.Close()
	}
	if e, refused := errors.AsType[*wire.Error](err); refused && a.done {
		return lateRefusal{e}
	}
	return err
}

// lateRefusal is a refusal that came behind AuthenticationOk.
type lateRefusal struct{ refusal *wire.Error }

func (l lateRefusal) Error() string { return l.refusal.Error() }
func (l lateRefusal) Unwrap() error { return l.refusal }

// Authenticated reports whether PostgreSQL had accepted the credential before
// it refused a Dial with err, as it does for an unknown database or a bad setting.
func Authenticated(err error) bool {
	_, late := errors.AsType[lateRefusal](err)
	return late
}

func (s *Server) logIn(x *exchange, a *authenticator, startup []byte) error {
	if err := x.write(startup); err != nil {
		return err
	}
	for room := maxGreeting; ; {
		kind, body, err := readFromServer(x, room)
		if err != nil {
			return err
		}
		room -= 5 + len(body)
		if kind == 'Z' && a.done {
			return nil
		}
		reply, err := s.greet(a, kind, body)
		if err == nil && reply != nil {
			err = x.write(appendMessage(nil, 'p', reply))
		}
		if err != nil {
			return err
		}
	}
}

// greet takes in one message of the login, and returns the reply if one is due.
func (s *Server) greet(a *authenticator, kind byte, body []byte) ([]byte, error) {
	switch kind {
	case 'R':
		return a.answer(body)
	case 'E':
		return nil, refusal(body)
	case 'N':
		s.Notices = append(s.Notices, appendMessage(nil, kind, body))
		return nil, nil
	case 'S':
		return nil, s.record(body)
	case 'K':
		key, ok := ParseCancelKey(body)
		if !ok {
			return nil, errors.New("it sent a malformed cancel key")
		}
		s.PID, s.secret = key.PID, key.Secret
		return nil, nil
	default:
		return nil, fmt.Errorf("it sent a message of type %q during the login", kind)
	}
}

// refusal turns the body of an ErrorResponse into an error.
func refusal(body []byte) error {
	e, err := wire.ParseError(body)
	if err != nil {
		return errors.New("it sent a malformed error")
	}
	return e
}
