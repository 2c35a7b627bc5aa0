package login

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// maxResult bounds the reply to one Query, which is held in memory.
const maxResult = 256 << 20

// Server is a connection that has logged in to PostgreSQL.
type Server struct {
	Conn          *socket.Conn
	Host          Host
	PID           uint32            // the backend's
	TLS           bool              // the connection is encrypted
	AskedPassword bool              // false if it would have let anyone in under this name
	Status        map[string]string // the reported settings
	Notices       [][]byte          // whole NoticeResponse messages from the login

	target  *Target
	address string // the IP address reached; the name may since have moved
	secret  []byte
}

// Query runs sql as a simple query, in blocking mode, and returns the rows of
// all its statements as text, with nil for NULL. It keeps Status current, drops
// notices, and leaves notifications readable on Conn.
//
// After a *wire.Error that is not fatal the connection is usable. After any
// other error it is closed.
func (s *Server) Query(ctx context.Context, sql string) ([][][]byte, error) {
	if strings.Contains(sql, "\x00") {
		return nil, wire.Errorf("22021", "a query cannot hold a zero byte")
	}
	var r result
	x := begin(ctx, s.Conn)
	err := s.query(x, sql, &r)
	x.end()
	if err != nil {
		_ = s.Conn.Close()
		return nil, hostError(ctx, s.Host, err)
	}
	if len(r.notifications) > 0 {
		s.Conn.Unread(r.notifications)
	}
	if r.failure != nil {
		return nil, r.failure
	}
	return r.rows, nil
}

type result struct {
	rows          [][][]byte
	notifications []byte
	failure       *wire.Error
}

func (s *Server) query(x *exchange, sql string, r *result) error {
	if err := x.write(wire.AppendQuery(nil, sql)); err != nil {
		return err
	}
	for room := maxResult; ; {
		kind, body, err := readFromServer(x, room)
		if err != nil || kind == 'Z' {
			return err
		}
		room -= 5 + len(body)
		if err := s.collect(r, kind, body); err != nil {
			return err
		}
	}
}

func (s *Server) collect(r *result, kind byte, body []byte) error {
	switch kind {
	case 'T', 'C', 'I', 'N':
	case 'D':
		row, err := wire.ParseDataRow(body)
		if err != nil {
			return errors.New("it sent a malformed row")
		}
		r.rows = append(r.rows, row)
	case 'S':
		return s.record(body)
	case 'A':
		r.notifications = appendMessage(r.notifications, kind, body)
	case 'E':
		if err := refusal(body); !errors.As(err, &r.failure) || r.failure.IsFatal() {
			return err
		}
	default:
		return fmt.Errorf("it answered a query with a message of type %q", kind)
	}
	return nil
}

func (s *Server) record(parameterStatus []byte) error {
	name, value, err := wire.ParseParameterStatus(parameterStatus)
	if err != nil {
		return errors.New("it sent a malformed ParameterStatus")
	}
	s.Status[string(name)] = string(value)
	return nil
}

// Cancel asks PostgreSQL to cancel whatever this connection is running, and
// returns once the backend has been signalled. It is safe from any goroutine.
func (s *Server) Cancel(ctx context.Context) error {
	t, h := *s.target, s.Host
	h.Address = s.address
	// The request travels as the connection did, which is known to work.
	if !s.TLS {
		t.security.mode = sslDisable
	} else if !t.security.mode.needsTLS() {
		t.security.mode = sslRequire
	}
	return Cancel(ctx, &t, h, CancelKey{PID: s.PID, Secret: s.secret})
}

// Close says goodbye, so that PostgreSQL logs no lost connection, and closes.
// The connection must be in blocking mode and between messages.
func (s *Server) Close() error {
	_ = s.Conn.SetWriteDeadline(time.Now().Add(time.Second))
	_, _ = s.Conn.Write(wire.AppendTerminate(nil))
	return s.Conn.Close()
}
