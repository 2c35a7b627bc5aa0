package login

import (
	"context"
	"encoding/binary"
	"maps"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Bridge sends the client's startup packet, with database in place of its own,
// on a connection that Open made to t. It returns once the server has answered,
// and leaves the answer readable on server: from there on, copying bytes both
// ways lets the client authenticate with PostgreSQL itself. The caller keeps
// both connections if it fails.
func (c *Client) Bridge(ctx context.Context, server *socket.Conn, t *Target, database string) error {
	params := maps.Clone(c.Params)
	maps.Copy(params, c.extensions)
	params["database"] = database
	startup, err := startupPacket(c.version, t, params)
	if err != nil {
		return err
	}
	c.pending = nil // the server negotiates the version itself
	x := begin(ctx, server)
	answer, err := c.firstAnswer(x, startup)
	x.end()
	if err != nil {
		return serverError(ctx, err)
	}
	server.Unread(answer)
	return nil
}

// firstAnswer reads up to the server's request for authentication, and fits
// that to the client's side of the bridge.
func (c *Client) firstAnswer(x *exchange, startup []byte) ([]byte, error) {
	if err := x.write(startup); err != nil {
		return nil, err
	}
	var answer []byte
	kind, body, err := readFromServer(x, maxLoginMessage)
	if err == nil && kind == 'v' {
		answer = appendMessage(answer, kind, body)
		kind, body, err = readFromServer(x, maxLoginMessage)
	}
	if err != nil {
		return nil, err
	}
	if kind == 'R' && len(body) >= 4 {
		switch request := binary.BigEndian.Uint32(body); {
		case request == authCleartext && !c.Secure:
			return nil, wire.PasswordNeedsTLS()
		case request == authSASL && c.certificate == nil:
			// libpq gives up when channel binding is offered without TLS.
			return appendAuthentication(answer, authSASL, strings.Replace(string(body[4:]), scramPlus+"\x00", "", 1)), nil
		}
	}
	return appendMessage(answer, kind, body), nil
}
