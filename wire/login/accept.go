package login

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const tlsHandshakeRecord = 22

// Options say what Accept offers to a client.
type Options struct {
	Certificate *tls.Certificate // nil declines TLS
	RequireTLS  bool             // except on a Unix socket, and for cancel requests
	ProxyFrom   []netip.Prefix   // the peers whose PROXY header is believed
	Waited      time.Duration    // how long the connection has been open

	// Tunnel is set when the connection runs inside another, such as a WebSocket.
	Tunnel *Tunnel
}

// Tunnel describes the outer connection of a client that has no socket of its own.
type Tunnel struct {
	Addr       netip.AddrPort
	TLS        bool
	ServerName string
}

// Await calls then when it is time for Accept, with a context for it, and needs
// no goroutine until then. After a plain startup packet Accept will not block,
// and then may run on a poller. Otherwise it gets a goroutine.
func Await(ctx context.Context, conn *socket.Conn, deadline time.Time, then func(context.Context)) {
	expect(ctx, conn, deadline, opening, then)
}

// opening judges a connection's first bytes.
func opening(input []byte) progress {
	switch {
	case len(input) > 0 && input[0] != 0: // TLS or PROXY, if anything
		return negotiating
	case len(input) < 4:
		return partial
	}
	size, ok := packetSize(input)
	switch {
	case !ok:
		return complete
	case len(input) < 4+size:
		return partial
	}
	if code := binary.BigEndian.Uint32(input[4:]); code == sslRequestCode || code == gssRequestCode {
		return negotiating
	}
	return complete
}

// Accept reads all that comes before authentication: a PROXY header, the
// negotiation of encryption, and a startup packet or cancel request. If it
// fails, it has told the client why and closed the connection.
func Accept(ctx context.Context, conn *socket.Conn, o Options) (*Client, error) {
	g := greeting{client: &Client{Conn: conn, Began: time.Now().Add(-o.Waited)}, options: o, x: begin(ctx, conn)}
	err := g.run(ctx)
	g.x.end()
	if err != nil {
		err = clientError(ctx, err)
		g.client.Refuse(err)
		return nil, err
	}
	return g.client, nil
}

// greeting is the state of one Accept.
type greeting struct {
	client  *Client
	options Options
	x       *exchange

	unix, local      bool // where the client is
	sslDone, gssDone bool // each may be asked for once
}

func (g *greeting) run(ctx context.Context) error {
	if err := g.locate(); err != nil {
		return err
	}
	first, err := g.x.Peek(1)
	if err != nil {
		return err
	}
	if first[0] == tlsHandshakeRecord && g.options.Certificate != nil {
		if err := g.startDirectTLS(ctx); err != nil {
			return err
		}
	}
	for {
		code, body, err := readPacket(g.x)
		switch {
		case err != nil:
		case code == sslRequestCode && !g.sslDone:
			err = g.answerSSL(ctx, body)
		case code == gssRequestCode && !g.gssDone:
			g.gssDone = true
			err = g.answer('N', body, "GSSAPI encryption")
		case code == cancelRequestCode:
			return g.cancel(body)
		default:
			return g.start(code, body)
		}
		if err != nil {
			return err
		}
	}
}

// locate finds the client's address, which a trusted peer may state.
func (g *greeting) locate() error {
	c := g.client
	if t := g.options.Tunnel; t != nil {
		c.Addr, c.TLS, c.ServerName = unmap(t.Addr), t.TLS, canonicalName(t.ServerName)
		g.local = c.Addr.Addr().IsLoopback()
		return nil
	}
	switch addr := c.Conn.RemoteAddr().(type) {
	case *net.TCPAddr:
		c.Addr = unmap(addr.AddrPort())
	case *net.UnixAddr:
		g.unix = true
	}
	peer := c.Addr.Addr()
	g.local = g.unix || peer.IsLoopback()
	first, err := g.x.Peek(1)
	if err != nil || !startsProxyHeader(first[0]) {
		return err
	}
	if !slices.ContainsFunc(g.options.ProxyFrom, func(p netip.Prefix) bool { return p.Contains(peer) }) {
		return badPacketLength().WithHint("If this is a PROXY header, add its sender to proxy_protocol_from.")
	}
	source, err := readProxyHeader(g.x.Reader)
	if source.IsValid() {
		c.Addr, g.local = source, g.local && source.Addr().IsLoopback()
	}
	return err
}

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}

func canonicalName(name string) string { return lowerASCII(strings.TrimSuffix(name, ".")) }

func (g *greeting) answerSSL(ctx context.Context, body []byte) error {
	g.sslDone = true
	// PostgreSQL declines TLS on a Unix socket too.
	if g.options.Certificate == nil || g.unix {
		return g.answer('N', body, "SSL")
	}
	if err := g.answer('S', body, "SSL"); err != nil {
		return err
	}
	_, err := g.startTLS(ctx)
	return err
}

// answer replies to a request for encryption. Bytes that came behind it were
// not encrypted, so anyone on the path may have put them there.
func (g *greeting) answer(reply byte, body []byte, kind string) error {
	if len(body) > 0 || g.x.Buffered() > 0 {
		return wire.ProtocolViolation("received unencrypted data after %s request", kind)
	}
	return g.x.write([]byte{reply})
}

func (g *greeting) startDirectTLS(ctx context.Context) error {
	g.x.giveBack()
	state, err := g.startTLS(ctx)
	if err == nil && state.NegotiatedProtocol != alpn {
		return wire.ProtocolViolation("received direct SSL connection request without ALPN protocol negotiation extension")
	}
	return err
}

func (g *greeting) startTLS(ctx context.Context) (tls.ConnectionState, error) {
	certificate := g.options.Certificate
	state, err := g.client.Conn.StartTLS(ctx, func(raw net.Conn) *tls.Conn {
		return tls.Server(raw, &tls.Config{
			Certificates:           []tls.Certificate{*certificate},
			MinVersion:             tls.VersionTLS12,
			NextProtos:             []string{alpn},
			SessionTicketsDisabled: true, // as in PostgreSQL, whose drivers resume no session
		})
	})
	if err != nil {
		return state, fmt.Errorf("%w: TLS handshake: %w", ErrClientGone, err)
	}
	g.sslDone, g.gssDone = true, true
	g.client.TLS, g.client.ServerName, g.client.certificate = true, canonicalName(state.ServerName), certificate
	return state, nil
}

func (g *greeting) cancel(body []byte) error {
	key, ok := ParseCancelKey(body)
	if !ok {
		// A cancel request is never answered, not even with an error.
		return fmt.Errorf("%w: invalid length of cancel request packet", ErrClientGone)
	}
	g.client.Cancel = &key
	return nil
}

func (g *greeting) start(version uint32, body []byte) error {
	c := g.client
	c.Secure = c.TLS || g.local
	if err := c.parseStartup(version, body); err != nil {
		return err
	}
	if g.options.RequireTLS && !c.TLS && !g.unix {
		return wire.TLSRequired()
	}
	return nil
}

// ErrClientGone marks a failure after which the client can be told nothing. A
// client that hangs up to ask its user for a password causes one.
var ErrClientGone = errors.New("the client left")

// clientError sorts a failure to hear from the client.
func clientError(ctx context.Context, err error) error {
	if _, ours := errors.AsType[*wire.Error](err); ours || errors.Is(err, ErrClientGone) {
		return err
	}
	if cause, ok := errors.AsType[*wire.Error](context.Cause(ctx)); ok {
		return cause
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return wire.Errorf(wire.CodeCanceled, "canceling authentication due to timeout").Fatal()
	}
	return fmt.Errorf("%w: %w", ErrClientGone, err)
}
