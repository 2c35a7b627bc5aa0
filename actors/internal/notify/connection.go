package notify

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// greeting lifts the role's time limits, and returns what tells this server from any other.
const greeting = `SELECT pg_catalog.set_config(name, '0', false) FROM pg_catalog.pg_settings
WHERE name IN ('statement_timeout', 'idle_session_timeout');
SELECT extract(epoch FROM pg_catalog.pg_postmaster_start_time())`

const headerSize = 5

// connection is the listening connection.
type connection struct {
	*login.Server
	account    *account.Account
	identity   string
	generation uint64          // the upstream's, when this was last known to be its server
	listening  map[string]bool // as PostgreSQL has it, the round under way aside
	input      []byte          // the start of a message
	silence    int             // keepalives since it last spoke
	locating   bool
	timer      *time.Timer
	keep       func() bool // cancels the close that comes with the actor's end
}

// dial logs in. The result is in blocking mode, and closes when life ends.
func dial(life context.Context, o Options, a *account.Account, wake bool) (*connection, error) {
	ctx, cancel := context.WithTimeout(life, dialTimeout)
	defer cancel()
	// SQL_ASCII turns conversion off.
	params := map[string]string{"database": o.Database, "application_name": "pgbeamd listener", "client_encoding": "SQL_ASCII"}
	generation, credential := o.Upstream.Generation(), a.Credential()
	server, err := o.Upstream.Connect(ctx, credential, params, wake)
	if err != nil {
		if refusal, ok := errors.AsType[*wire.Error](err); ok && strings.HasPrefix(refusal.Code, "28") {
			a.Rejected(credential)
		}
		return nil, err
	}
	rows, err := server.Query(ctx, greeting)
	if err != nil || len(rows) == 0 {
		_ = server.Close()
		return nil, errors.Join(errors.New("the server did not say when it started"), err)
	}
	return &connection{
		Server: server, account: a, generation: generation, listening: map[string]bool{},
		identity: string(bytes.Join(rows[len(rows)-1], nil)),
		keep:     context.AfterFunc(life, func() { _ = server.Conn.Close() }),
	}, nil
}

// close is for a connection in non-blocking mode.
func (c *connection) close() {
	c.keep()
	c.timer.Stop()
	_ = c.Conn.Send(wire.AppendTerminate(nil)) // a courtesy to PostgreSQL's log
	_ = c.Conn.Close()
}

// nextMessage splits a whole message off input. Its kind is 0 if there is none yet.
func nextMessage(input []byte) (kind byte, body, rest []byte, err error) {
	if len(input) < headerSize {
		return 0, nil, input, nil
	}
	size := 1 + int(binary.BigEndian.Uint32(input[1:]))
	switch {
	case input[0] == 0 || size < headerSize || size > maxMessage:
		return 0, nil, nil, fmt.Errorf("the server sent a message of type %q and length %d", input[0], size)
	case len(input) < size:
		return 0, nil, input, nil
	}
	return input[0], input[headerSize:size], input[size:], nil
}

func parseNotification(body []byte) (*Notification, error) {
	const pidSize = 4
	if len(body) > pidSize {
		channel, rest, _ := bytes.Cut(body[pidSize:], []byte{0})
		if payload, rest, ended := bytes.Cut(rest, []byte{0}); ended && len(rest) == 0 {
			return &Notification{binary.BigEndian.Uint32(body), string(channel), string(payload)}, nil
		}
	}
	return nil, errors.New("the server sent a malformed NotificationResponse")
}
