package rig

import (
	"errors"
	"fmt"
	"io"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// A Message is one message from a server.
type Message struct {
	Kind byte
	Body []byte
}

func (m Message) String() string { return fmt.Sprintf("%c %.200q", m.Kind, m.Body) }

// Fields decodes an ErrorResponse or a NoticeResponse.
func (m Message) Fields() *pgconn.PgError {
	var response pgproto3.ErrorResponse
	if err := response.Decode(m.Body); err != nil {
		return &pgconn.PgError{Message: "malformed: " + m.String()}
	}
	return pgconn.ErrorResponseToPgError(&response)
}

// A Reply is the messages that answered a request.
type Reply []Message

// Of returns the messages of one kind.
func (r Reply) Of(kind byte) Reply {
	var chosen Reply
	for _, m := range r {
		if m.Kind == kind {
			chosen = append(chosen, m)
		}
	}
	return chosen
}

// Rows returns the values of each DataRow. A null is the empty string, and a
// malformed row has no values.
func (r Reply) Rows() [][]string {
	var rows [][]string
	for _, m := range r.Of('D') {
		var row pgproto3.DataRow
		var values []string
		if row.Decode(m.Body) == nil {
			for _, value := range row.Values {
				values = append(values, string(value))
			}
		}
		rows = append(rows, values)
	}
	return rows
}

// Notices returns the text of each NoticeResponse.
func (r Reply) Notices() []string {
	var notices []string
	for _, m := range r.Of('N') {
		notices = append(notices, m.Fields().Message)
	}
	return notices
}

// Err returns the first ErrorResponse as a *pgconn.PgError, or nil.
func (r Reply) Err() error {
	if failures := r.Of('E'); failures != nil {
		return failures[0].Fields()
	}
	return nil
}

// Code returns the SQLSTATE in err, or "" if it has none.
func Code(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

// HungUp reports whether err means that the peer closed the connection.
func HungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// WantCode expects err to come from an ErrorResponse with the given SQLSTATE.
func WantCode(t testing.TB, err error, code string) *pgconn.PgError {
	t.Helper()
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || failure.Code != code {
		t.Fatalf("want SQLSTATE %s, got %v", code, err)
	}
	return failure
}
