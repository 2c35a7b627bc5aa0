package login

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Open connects to h and negotiates TLS as t's sslmode says. The next thing to
// send is a startup packet or a cancel request.
func Open(ctx context.Context, t *Target, h Host) (*socket.Conn, error) {
	ctx, cancel := t.bound(ctx)
	defer cancel()
	conn, _, err := t.open(ctx, h, t.triesTLSFirst(h))
	if err != nil {
		return nil, hostError(ctx, h, err)
	}
	return conn, nil
}

func (t *Target) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	if t.ConnectTimeout > 0 {
		return context.WithTimeout(ctx, t.ConnectTimeout)
	}
	return ctx, func() {}
}

// triesTLSFirst is false on a Unix socket whatever the sslmode, as in libpq.
func (t *Target) triesTLSFirst(h Host) bool { return t.security.mode <= sslPrefer && !h.IsUnix() }

// open returns the server's certificate too, or nil if the connection is plain.
func (t *Target) open(ctx context.Context, h Host, tryTLS bool) (*socket.Conn, *x509.Certificate, error) {
	network, address := h.endpoint()
	conn, err := socket.Dial(ctx, network, address)
	if err != nil || !tryTLS {
		return conn, nil, err
	}
	certificate, err := t.security.negotiate(ctx, conn, h)
	if err == nil {
		return conn, certificate, nil
	}
	_ = conn.Close()
	if t.security.mode == sslPrefer && ctx.Err() == nil {
		return t.open(ctx, h, false)
	}
	return nil, nil, err
}

func (s security) negotiate(ctx context.Context, conn *socket.Conn, h Host) (*x509.Certificate, error) {
	if !s.direct {
		switch offered, err := requestTLS(ctx, conn); {
		case err != nil:
			return nil, err
		case !offered && s.mode.needsTLS():
			return nil, fmt.Errorf("it offers no TLS, which sslmode=%s needs; turn TLS on in PostgreSQL, "+
				"or add sslmode=disable or sslmode=prefer to the URL if the network is trusted", s.mode)
		case !offered:
			return nil, nil
		}
	}
	config, err := s.tlsConfig(h)
	if err != nil {
		return nil, err
	}
	state, err := conn.StartTLS(ctx, func(raw net.Conn) *tls.Conn { return tls.Client(raw, config) })
	if err != nil {
		return nil, fmt.Errorf("TLS: %w", err)
	}
	if s.direct && state.NegotiatedProtocol != alpn {
		return nil, errors.New("it does not speak PostgreSQL over direct TLS; remove sslnegotiation=direct")
	}
	return state.PeerCertificates[0], nil
}

func requestTLS(ctx context.Context, conn *socket.Conn) (offered bool, err error) {
	x := begin(ctx, conn)
	defer x.end()
	if err := x.write(packet(sslRequestCode, nil)); err != nil {
		return false, err
	}
	switch reply, err := x.ReadByte(); {
	case err != nil:
		return false, err
	case reply == 'E':
		// Its text is not shown, because nothing has proved who wrote it.
		return false, errors.New("it answered the request for TLS with an error")
	case reply != 'S' && reply != 'N' || x.Buffered() > 0:
		return false, errors.New("it does not speak PostgreSQL's protocol")
	default:
		return reply == 'S', nil
	}
}

// readFromServer reports a bad length as a plain error, because a *wire.Error
// from this side means that PostgreSQL itself refused something.
func readFromServer(r io.Reader, limit int) (kind byte, body []byte, err error) {
	kind, body, err = wire.ReadMessage(r, limit)
	if e, ok := errors.AsType[*wire.Error](err); ok {
		err = fmt.Errorf("it does not speak PostgreSQL's protocol: %s", e.Message)
	}
	return kind, body, err
}

// serverError puts the real reason in place of an interrupted read's.
func serverError(ctx context.Context, err error) error {
	switch _, refused := errors.AsType[*wire.Error](err); {
	case refused:
		return err
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("it did not answer in time: %w", ctx.Err())
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("it closed the connection: %w", err)
	default:
		return err
	}
}

// hostError names the host, except in PostgreSQL's own errors.
func hostError(ctx context.Context, h Host, err error) error {
	if _, refused := errors.AsType[*wire.Error](err); refused {
		return err
	}
	if err = serverError(ctx, err); strings.Contains(err.Error(), " "+h.String()+": ") {
		return err // as a failed dial does
	}
	return fmt.Errorf("%s: %w", h, err)
}
