package rig

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// A Client speaks the wire protocol one message at a time, and hides nothing.
type Client struct {
	Conn    net.Conn
	Status  map[string]string // the latest ParameterStatus values
	PID     uint32
	Secret  []byte
	Timeout time.Duration // for each read and write

	reader *bufio.Reader
}

// Dial logs in as app without TLS. Each parameter is "key=value", for a key of a
// connection string (user, password, sslmode) or a startup parameter.
func Dial(addr, database string, parameters ...string) (*Client, error) {
	values := url.Values{"user": {"app"}, "password": {"pw"}, "sslmode": {"disable"}}
	for _, parameter := range parameters {
		key, value, _ := strings.Cut(parameter, "=")
		values.Set(key, value)
	}
	query := strings.ReplaceAll(values.Encode(), "+", "%20")
	u := url.URL{Scheme: "postgres", Host: addr, Path: "/" + database, RawQuery: query}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	config, err := pgconn.ParseConfig(u.String())
	if err != nil {
		return nil, err
	}
	// pgconn may leave a read in flight when it hands the connection over, so we
	// keep reading through its reader. It takes no byte beyond the login.
	var reader *bufio.Reader
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		reader = bufio.NewReader(r)
		return pgproto3.NewFrontend(iotest.OneByteReader(reader), w)
	}
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	raw, err := conn.Hijack()
	if err != nil {
		return nil, err
	}
	return &Client{
		Conn: raw.Conn, Status: raw.ParameterStatuses, PID: raw.PID, Secret: raw.SecretKey,
		Timeout: Patience, reader: reader,
	}, nil
}

// Connect is Dial for a login that must succeed. The client ends with the test.
func Connect(t testing.TB, addr, database string, parameters ...string) *Client {
	t.Helper()
	c, err := Dial(addr, database, parameters...)
	Must(t, err)
	t.Cleanup(c.Close)
	return c
}

// Close hangs up without a Terminate message.
func (c *Client) Close() { c.Conn.Close() }

// Write sends bytes as they are.
func (c *Client) Write(p []byte) error {
	if err := c.Conn.SetWriteDeadline(time.Now().Add(c.Timeout)); err != nil {
		return err
	}
	_, err := c.Conn.Write(p)
	return err
}

// Send sends messages, written as for Encode, in one write.
func (c *Client) Send(messages string) error {
	encoded, _, err := Encode(messages)
	if err != nil {
		return err
	}
	return c.Write(encoded)
}

// Receive reads one message.
func (c *Client) Receive() (Message, error) {
	if err := c.Conn.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return Message{}, err
	}
	var header [5]byte
	if _, err := io.ReadFull(c.reader, header[:]); err != nil {
		return Message{}, err
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size < 4 || size > 1<<30 {
		return Message{}, fmt.Errorf("malformed message header %q", header)
	}
	m := Message{Kind: header[0], Body: make([]byte, size-4)}
	if _, err := io.ReadFull(c.reader, m.Body); err != nil {
		return Message{}, err
	}
	if m.Kind == 'S' {
		var status pgproto3.ParameterStatus
		if err := status.Decode(m.Body); err != nil {
			return m, err
		}
		c.Status[status.Name] = status.Value
	}
	return m, nil
}

// Read reads until count messages of one kind have come. With an error it still
// returns what came before.
func (c *Client) Read(kind byte, count int) (Reply, error) {
	var reply Reply
	for count > 0 {
		m, err := c.Receive()
		if err != nil {
			return reply, err
		}
		reply = append(reply, m)
		if m.Kind == kind {
			count--
		}
	}
	return reply, nil
}

// Query runs a simple query. An ErrorResponse comes back as a *pgconn.PgError.
func (c *Client) Query(sql string) (Reply, error) {
	return c.exchange(Frame('Q', sql+"\x00"), 1)
}

// Do sends messages and reads a ReadyForQuery for each Sync and Query among them.
// The first ErrorResponse comes back as a *pgconn.PgError.
func (c *Client) Do(messages string) (Reply, error) {
	encoded, batches, err := Encode(messages)
	if err != nil {
		return nil, err
	}
	return c.exchange(encoded, batches)
}

func (c *Client) exchange(request []byte, batches int) (Reply, error) {
	writeErr := c.Write(request) // a last word from the peer says more than this does
	reply, readErr := c.Read('Z', batches)
	if err := reply.Err(); err != nil {
		return reply, err
	}
	return reply, errors.Join(writeErr, readErr)
}

// Exec is Query for a statement that must succeed.
func (c *Client) Exec(t testing.TB, sql string) Reply {
	t.Helper()
	reply, err := c.Query(sql)
	if err != nil {
		t.Fatalf("%.200s: %v", sql, err)
	}
	return reply
}

// Value returns the first value that sql gives.
func (c *Client) Value(t testing.TB, sql string) string {
	t.Helper()
	rows := c.Exec(t, sql).Rows()
	if len(rows) == 0 || len(rows[0]) == 0 {
		t.Fatalf("%.200s: no value", sql)
	}
	return rows[0][0]
}

// Fails runs sql, and expects an error with the given SQLSTATE.
func (c *Client) Fails(t testing.TB, sql, code string) *pgconn.PgError {
	t.Helper()
	_, err := c.Query(sql)
	return WantCode(t, err, code)
}

// Cancel sends a cancel request, and waits until it has been dealt with.
func (c *Client) Cancel() error {
	peer := c.Conn.RemoteAddr()
	conn, err := net.DialTimeout(peer.Network(), peer.String(), c.Timeout)
	if err != nil {
		return err
	}
	defer conn.Close()
	request, err := (&pgproto3.CancelRequest{ProcessID: c.PID, SecretKey: c.Secret}).Encode(nil)
	if err != nil {
		return err
	}
	_, writeErr := conn.Write(request)
	deadlineErr := conn.SetReadDeadline(time.Now().Add(c.Timeout))
	_, readErr := io.Copy(io.Discard, conn)
	return errors.Join(writeErr, deadlineErr, readErr)
}
