package login

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Client is a connection that has sent its startup packet and awaits
// authentication. It belongs to one goroutine at a time.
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
	prompted    bool              // the next challenge has been sent
	certificate *tls.Certificate  // the one that the client saw
}

// Settings returns what the client set at startup, in the order in which
// PostgreSQL applies it: options first, then plain parameters.
func (c *Client) Settings() ([]Setting, error) {
	settings, err := parseOptions(c.Params["options"])
	if err != nil {
		return nil, err
	}
	options := len(settings)
	for name, value := range c.Params {
		if isSetting(name) {
			settings = append(settings, Setting{lowerASCII(name), value})
		}
	}
	slices.SortFunc(settings[options:], func(a, b Setting) int { return strings.Compare(a.Name, b.Name) })
	return settings, nil
}

// Prompt begins AskPassword, and needs no goroutine to wait for the answer. It
// calls then, possibly on a poller, with a context in which AskPassword will not block.
func (c *Client) Prompt(ctx context.Context, deadline time.Time, then func(context.Context)) {
	if !c.Secure {
		then(ctx)
		return
	}
	c.prompted = true
	if c.send(appendAuthentication(c.takePending(), authCleartext, "")) != nil {
		_ = c.Conn.Close()
	}
	expect(ctx, c.Conn, deadline, answering, then)
}

// answering judges the reply to a challenge.
func answering(input []byte) progress {
	if len(input) > 0 && input[0] != 'p' {
		return complete
	}
	if len(input) < 5 {
		return partial
	}
	if size := int64(binary.BigEndian.Uint32(input[1:])) - 4; size > int64(len(input)-5) && size <= maxLoginMessage {
		return partial
	}
	return complete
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
	x := begin(ctx, c.Conn)
	defer x.end()
	if c.prompted {
		c.prompted = false
	} else if err := x.write(appendAuthentication(c.takePending(), kind, data)); err != nil {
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

// Introduction is the part of a welcome that clients can share.
type Introduction []byte

// Introduce encodes one. The notices are whole messages, as in Server.Notices.
func Introduce(status map[string]string, notices [][]byte) Introduction {
	out := appendAuthentication(nil, authOK, "")
	for _, notice := range notices {
		out = append(out, notice...)
	}
	for _, name := range slices.Sorted(maps.Keys(status)) {
		out = wire.AppendParameterStatus(out, name, status[name])
	}
	return out
}

// Welcome ends a login that succeeded, without blocking. What the client sent
// early stays readable on Conn, which the caller still owns if Welcome fails.
func (c *Client) Welcome(intro Introduction, key CancelKey) error {
	out := append(slices.Grow(c.takePending(), len(intro)+64), intro...)
	return c.send(wire.AppendReadyForQuery(appendMessage(out, 'K', key.body()), 'I'))
}

// Refuse sends err as FATAL, unless it is ErrClientGone, and closes. It does not block.
func (c *Client) Refuse(err error) {
	defer c.Conn.Close()
	if errors.Is(err, ErrClientGone) {
		return
	}
	e := wire.AsError(err).Fatal()
	if major := c.version >> 16; major == 1 || major == 2 {
		// Before protocol 3 an error was one line of text.
		_ = c.send([]byte("EFATAL:  " + e.Message + "\n\x00"))
		return
	}
	out := c.takePending()
	if Authenticated(err) {
		// Without it libpq blames TLS, tries again in plain text and shows two errors.
		out = appendAuthentication(out, authOK, "")
	}
	_ = c.send(e.Append(out))
}

func (c *Client) send(p []byte) error {
	if err := c.Conn.Send(p); err != nil {
		return fmt.Errorf("%w: %w", ErrClientGone, err)
	}
	return nil
}
