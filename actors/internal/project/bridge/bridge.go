// Package bridge carries a client's authentication to PostgreSQL and back, for connections
// whose bytes are only copied afterwards. Following that much of the protocol lets the time
// limit and the throttle hold for them as for any other login.
package bridge

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const maxMessage = 64 << 10

// The requests in an Authentication message.
const (
	requestNone         = 0
	requestCleartext    = 3
	requestMD5          = 5
	requestSASL         = 10
	requestSASLContinue = 11
	requestSASLFinal    = 12
)

// Login relays the authentication that Client.Bridge began. It returns when PostgreSQL accepts
// the client or turns to a method that we cannot follow, such as GSSAPI, and leaves that message
// readable on server. challenged says whether the client had to prove anything. A refusal is
// returned, not relayed.
func Login(ctx context.Context, client *login.Client, server *socket.Conn) (challenged bool, err error) {
	interrupt := context.AfterFunc(ctx, func() {
		_ = client.Conn.SetReadDeadline(time.Now())
		_ = server.SetDeadline(time.Now())
	})
	r := relay{client: client.Conn, server: server}
	err = r.run()
	if !interrupt() {
		return false, wire.Errorf(wire.CodeCanceled, "canceling authentication due to timeout")
	}
	if r.bound && err != nil && !errors.Is(err, login.ErrClientGone) {
		err = wire.AsError(err).WithHint("Channel binding cannot pass a bridge. Connect with channel_binding=disable.")
	}
	return r.challenged, err
}

type relay struct {
	client, server *socket.Conn
	challenged     bool
	bound          bool // the client tied its proof to our certificate, which is not PostgreSQL's
}

func (r *relay) run() error {
	for {
		kind, body, err := wire.ReadMessage(r.server, maxMessage)
		switch {
		case err != nil:
			return fmt.Errorf("it ended the login: %w", err)
		case kind == 'E':
			return refusal(body)
		case kind != 'R' || len(body) < 4:
			err = r.tell(kind, body)
		default:
			switch request := binary.BigEndian.Uint32(body); request {
			case requestCleartext, requestMD5, requestSASL, requestSASLContinue:
				err = r.challenge(body)
			case requestSASLFinal:
				err = r.tell(kind, body)
			default:
				r.challenged = r.challenged || request != requestNone
				r.server.Unread(wire.AppendMessage(nil, kind, body))
				return nil
			}
		}
		if err != nil {
			return err
		}
	}
}

func (r *relay) challenge(request []byte) error {
	r.challenged = true
	if err := r.tell('R', request); err != nil {
		return err
	}
	kind, body, err := wire.ReadMessage(r.client, maxMessage)
	if _, malformed := errors.AsType[*wire.Error](err); malformed {
		return err
	} else if err != nil || kind == 'X' {
		return login.ErrClientGone
	}
	const plus = "SCRAM-SHA-256-PLUS\x00"
	r.bound = r.bound || len(body) > len(plus) && string(body[:len(plus)]) == plus
	_, err = r.server.Write(wire.AppendMessage(nil, kind, body))
	return err
}

func (r *relay) tell(kind byte, body []byte) error {
	if _, err := r.client.Write(wire.AppendMessage(nil, kind, body)); err != nil {
		return login.ErrClientGone
	}
	return nil
}

func refusal(body []byte) error {
	e, err := wire.ParseError(body)
	if err != nil {
		return err
	}
	return e
}
