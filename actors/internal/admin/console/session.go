package console

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	maxMessage   = 64 << 10
	writeTimeout = 30 * time.Second
	// flushAfter bounds the replies that pile up for a client that never syncs.
	flushAfter = 256
)

// SQLSTATEs that only the console raises.
const (
	codeSyntax           = "42601"
	codeUnknownProject   = "3D000"
	codeWrongState       = "55000"
	codeBadSettings      = "F0000"
	codeInternal         = "XX000"
	codeUnknownStatement = "26000"
	codeUnknownPortal    = "34000"
	codeStatementExists  = "42P05"
)

// session is one client of the console.
type session struct {
	*Server
	conn     net.Conn
	backend  *pgproto3.Backend
	password string

	statements map[string]statement
	portals    map[string]*portal
	// status is what ReadyForQuery reports. A block means nothing here, but
	// drivers that open one expect to hear of it.
	status    byte
	skipping  bool // an extended message failed, and Sync has not come
	unflushed int
}

func newSession(server *Server, conn net.Conn, password string) *session {
	backend := pgproto3.NewBackend(conn, conn)
	backend.SetMaxBodyLen(maxMessage)
	return &session{
		Server: server, conn: conn, backend: backend, password: password, status: 'I',
		statements: map[string]statement{}, portals: map[string]*portal{},
	}
}

func (s *session) run(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) })()
	var fatal *wire.Error
	for fatal == nil {
		message, err := s.backend.Receive()
		_, leaving := message.(*pgproto3.Terminate)
		switch {
		case ctx.Err() != nil:
			fatal = wire.AdminShutdown()
		case leaving || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF):
			return
		case err != nil:
			fatal = wire.ProtocolViolation("%v", err)
		case s.password != s.token.Token():
			fatal = wire.Errorf(wire.CodeInvalidPassword, "the admin token has changed")
		default:
			fatal = s.handle(ctx, message)
		}
		if s.unflushed >= flushAfter {
			s.flush()
		}
	}
	s.sendError(fatal.Fatal())
	s.flush()
}

// handle returns an error only if it ends the session.
func (s *session) handle(ctx context.Context, message pgproto3.FrontendMessage) *wire.Error {
	if _, ok := message.(*pgproto3.Sync); ok {
		s.skipping = false
		s.ready()
		return nil
	}
	if s.skipping {
		return nil
	}
	var err error
	switch message := message.(type) {
	case *pgproto3.Query:
		if err := s.simple(ctx, message.String); err != nil {
			s.sendError(asError(err))
		}
		s.ready()
	case *pgproto3.Parse:
		err = s.parse(message)
	case *pgproto3.Bind:
		err = s.bind(message)
	case *pgproto3.Describe:
		err = s.describe(message)
	case *pgproto3.Execute:
		err = s.execute(ctx, message)
	case *pgproto3.Close:
		s.close(message)
	case *pgproto3.Flush:
		s.flush()
	default:
		return wire.ProtocolViolation("the console does not take this kind of message")
	}
	if err != nil {
		s.skipping = true
		s.sendError(asError(err))
		s.flush()
	}
	return nil
}

func (s *session) simple(ctx context.Context, text string) error {
	statements, err := parse(text)
	if err != nil {
		return err
	}
	for _, statement := range statements {
		if statement.columns != nil {
			s.send(description(statement.columns, nil))
		}
		if err := s.advance(ctx, &portal{statement: statement}, 0); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) ready() {
	if s.status == 'I' {
		clear(s.portals)
	}
	s.send(&pgproto3.ReadyForQuery{TxStatus: s.status})
	s.flush()
}

func (s *session) send(message pgproto3.BackendMessage) {
	s.backend.Send(message)
	s.unflushed++
}

func (s *session) sendError(e *wire.Error) {
	s.send(&pgproto3.ErrorResponse{Severity: e.Severity, SeverityUnlocalized: e.Severity, Code: e.Code, Message: e.Message, Hint: e.Hint})
}

// flush closes a client that does not read, which ends the next Receive.
func (s *session) flush() {
	s.unflushed = 0
	_ = s.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if s.backend.Flush() != nil {
		_ = s.conn.Close()
	}
}

func asError(err error) *wire.Error {
	code := codeInternal
	switch own, ok := errors.AsType[*wire.Error](err); {
	case ok:
		return own.NonFatal()
	case errors.Is(err, control.ErrNotFound):
		code = codeUnknownProject
	case errors.Is(err, control.ErrInvalid):
		code = codeBadSettings
	case errors.Is(err, api.ErrConflict):
		code = codeWrongState
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		code = wire.CodeCanceled
	}
	return wire.Errorf(code, "%v", err).NonFatal()
}
