package login

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// writeTimeout bounds a last write to a client that does not read.
const writeTimeout = 5 * time.Second

// Client is a connection that has sent its startup packet and awaits
// authentication. It belongs to one goroutine.
type Client struct {
	Conn       *socket.Conn
	Addr       netip.AddrPort // not valid on a Unix socket
	Began      time.Time      // the time to log in counts from here
	TLS        bool
	Secure     bool   // over TLS, loopback or a Unix socket
	ServerName string // from TLS, in lower case

	// Cancel is set if the connection is a cancel request. The fields below are
	// then empty, and closing Conn is the only answer.
	Cancel *CancelKey

	User        string
	Database    string            // the user's name if none was sent
	Project     string            // from options=project=ID or options=endpoint=ID
	Minor       int               // the protocol in use is 3.Minor
	Params      map[string]string // as sent, less Project and protocol extensions
	Replication bool

	version     uint32            // as asked for
	extensions  map[string]string // the _pq_ parameters
	pending     []byte            // rides in front of the next write
	certificate *tls.Certificate  // the one that the client saw
}

// Settings returns what the client set at startup, in the order in which
// PostgreSQL applies it: options first, then plain parameters.
func (c *Client) Settings() ([]Setting, error) {
	settings, err := parseOptions(c.Params["options"])
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(c.Params)) {
		if isSetting(name) {
			settings = append(settings, Setting{lowerASCII(name), c.Params[name]})
		}
	}
	return settings, nil
}

// AskPassword asks for the password in clear text, which it refuses to do
// unless the connection is Secure.
func (c *Client) AskPassword(ctx context.Context) (string, error) {
	if !c.Secure {
		return "", wire.PasswordNeedsTLS()
	}
	body, err := c.challenge(ctx, authCleartext, "")
	if err != nil {
		return "", err
	}
	password, rest, ok := bytes.Cut(body, []byte{0})
	if !ok || len(rest) > 0 {
		return "", wire.ProtocolViolation("invalid password packet size")
	}
	return string(password), nil
}

// challenge sends one Authentication message and returns the body of the reply.
func (c *Client) challenge(ctx context.Context, kind uint32, data string) ([]byte, error) {
	x := begin(ctx, c.Conn, clientBuffer)
	defer x.end()
	if err := x.write(appendAuthentication(c.takePending(), kind, data)); err != nil {
		return nil, clientError(ctx, err)
	}
	first, err := x.Peek(1)
	switch {
	case err != nil:
		return nil, clientError(ctx, err)
	case first[0] == 'X':
		return nil, ErrClientGone
	case first[0] != 'p':
		return nil, wire.ProtocolViolation("expected password response, got message type %d", first[0])
	}
	_, body, err := wire.ReadMessage(x, maxLoginMessage)
	if err != nil {
		return nil, clientError(ctx, err)
	}
	return body, nil
}

func (c *Client) takePending() []byte {
	pending := c.pending
	c.pending = nil
	return pending
}

// Welcome ends a login that succeeded, in one write. The notices are whole
// messages, as in Server.Notices. What the client sent early stays readable on
// Conn, which the caller still owns if Welcome fails.
func (c *Client) Welcome(status map[string]string, notices [][]byte, key CancelKey) error {
	out := appendAuthentication(slices.Grow(c.takePending(), 640), authOK, "")
	for _, notice := range notices {
		out = append(out, notice...)
	}
	for _, name := range slices.Sorted(maps.Keys(status)) {
		out = wire.AppendParameterStatus(out, name, status[name])
	}
	out = appendMessage(out, 'K', key.body())
	return c.writeLast(wire.AppendReadyForQuery(out, 'I'))
}

// Refuse sends err as FATAL, unless it is ErrClientGone, and closes.
func (c *Client) Refuse(err error) {
	defer c.Conn.Close()
	if errors.Is(err, ErrClientGone) {
		return
	}
	e := wire.AsError(err).Fatal()
	if major := c.version >> 16; major == 1 || major == 2 {
		// Before protocol 3 an error was one line of text.
		_ = c.writeLast([]byte("EFATAL:  " + e.Message + "\n\x00"))
		return
	}
	out := c.takePending()
	if Authenticated(err) {
		// Without it libpq blames TLS, tries again in plain text and shows two errors.
		out = appendAuthentication(out, authOK, "")
	}
	_ = c.writeLast(e.Append(out))
}

func (c *Client) writeLast(p []byte) error {
	_ = c.Conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	_, err := c.Conn.Write(p)
	_ = c.Conn.SetDeadline(time.Time{})
	if err != nil {
		return fmt.Errorf("%w: %w", ErrClientGone, err)
	}
	return nil
}
