package soak

import (
	"cmp"
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/lib/pq"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A driver has one connection at a time.
type driver interface {
	connect(url string) error
	query(sql string, args []string) (first string, err error)
	close()
}

var drivers = []struct {
	name, user string
	open       func(*testing.T) driver
}{
	{"pgx_statement", "app", pgxIn(pgx.QueryExecModeCacheStatement)},
	{"pgx_describe", "app", pgxIn(pgx.QueryExecModeDescribeExec)},
	{"pgx_exec", "other", pgxIn(pgx.QueryExecModeExec)},
	{"pgx_simple", "app", pgxIn(pgx.QueryExecModeSimpleProtocol)},
	{"pq", "app", func(*testing.T) driver { return &pqDriver{} }},
	{"psycopg", "app", startPsycopg},
	{"wire_app", "app", func(*testing.T) driver { return &wireDriver{} }},
	{"wire_other", "other", func(*testing.T) driver { return &wireDriver{} }},
}

const lost = "lost" // stands for the SQLSTATE of a connection that just ended

func sqlState(err error) string {
	var coded interface{ SQLState() string }
	if errors.As(err, &coded) {
		return coded.SQLState()
	}
	if _, ok := errors.AsType[*net.OpError](err); ok {
		return lost
	}
	for _, end := range []error{io.EOF, io.ErrUnexpectedEOF, sqldriver.ErrBadConn, sql.ErrConnDone, pgconn.ErrConnClosed} {
		if errors.Is(err, end) {
			return lost
		}
	}
	return ""
}

// excusable reports whether a fault can explain err.
func excusable(err error) bool {
	switch sqlState(err) {
	case lost, "08006",
		"40001", "40P01", // a conflict with recovery, a deadlock
		"53300",                            // the queue timed out
		"57014", "57P01", "57P02", "57P03": // cancelled, or a server or node is stopping or starting
		return !errors.Is(err, os.ErrDeadlineExceeded)
	}
	return false
}

func anys(texts []string) []any {
	args := make([]any, len(texts))
	for i, text := range texts {
		args[i] = text
	}
	return args
}

type pgxDriver struct {
	mode pgx.QueryExecMode
	conn *pgx.Conn
}

func pgxIn(mode pgx.QueryExecMode) func(*testing.T) driver {
	return func(*testing.T) driver { return &pgxDriver{mode: mode} }
}

func (d *pgxDriver) connect(url string) error {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return err
	}
	config.DefaultQueryExecMode = d.mode
	d.conn, err = pgx.ConnectConfig(context.Background(), config)
	return err
}

func (d *pgxDriver) query(sql string, args []string) (first string, err error) {
	err = d.conn.QueryRow(context.Background(), sql, anys(args)...).Scan(&first)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", nil
	}
	return first, err
}

func (d *pgxDriver) close() { _ = d.conn.Close(context.Background()) }

// pqDriver goes below database/sql, which would retry and reconnect.
type pqDriver struct{ conn sqldriver.Conn }

func (d *pqDriver) connect(url string) (err error) {
	d.conn, err = pq.Open(url)
	return err
}

func (d *pqDriver) query(sql string, args []string) (string, error) {
	values := make([]sqldriver.NamedValue, len(args))
	for i, arg := range args {
		values[i] = sqldriver.NamedValue{Ordinal: i + 1, Value: arg}
	}
	rows, err := d.conn.(sqldriver.QueryerContext).QueryContext(context.Background(), sql, values)
	if err != nil {
		return "", err
	}
	if len(rows.Columns()) == 0 {
		return "", rows.Close()
	}
	// Next also gives io.EOF for a lost connection, but each of our reads has a row.
	row := make([]sqldriver.Value, 1)
	if err := rows.Next(row); err != nil {
		return "", err
	}
	return fmt.Sprint(row[0]), rows.Close()
}

func (d *pqDriver) close() { _ = d.conn.Close() }

// wireDriver numbers its statements, so one name means something else to each
// connection. It pipelines a second batch behind each query, and never says goodbye.
type wireDriver struct {
	client *rig.Client
	names  map[string]string
	parses int
}

func (d *wireDriver) connect(address string) error {
	u, err := url.Parse(address)
	if err != nil {
		return err
	}
	password, _ := u.User.Password()
	d.names, d.parses = map[string]string{}, 0
	d.client, err = rig.Dial(u.Host, project, "user="+u.User.Username(), "password="+password, u.RawQuery)
	return err
}

func (d *wireDriver) query(sql string, args []string) (string, error) {
	var messages string
	name, known := d.names[sql]
	if !known {
		d.parses++
		name = fmt.Sprint("s", d.parses)
		messages = "P " + name + " " + rig.Quote(strings.Join(strings.Fields(sql), " ")) + " | "
	}
	reply, err := d.client.Do(messages + "B - " + name + " " + strings.Join(args, " ") + " | E - | S | Cp - | S")
	if err != nil {
		return "", err
	}
	d.names[sql] = name
	if rows := reply.Rows(); len(rows) > 0 {
		return rows[0][0], nil
	}
	return "", nil
}

func (d *wireDriver) close() { d.client.Close() }

// psycopgDriver has a Python process make the calls.
type psycopgDriver struct {
	requests *json.Encoder
	replies  *json.Decoder
}

func startPsycopg(t *testing.T) driver {
	cmd := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("PYTHON"), "/usr/bin/python3"), "testdata/with_psycopg.py")
	cmd.Env, cmd.Stderr = localpg.Environ(), os.Stderr
	requests, err := cmd.StdinPipe()
	rig.Must(t, err)
	replies, err := cmd.StdoutPipe()
	rig.Must(t, err)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the context kills it
	return &psycopgDriver{json.NewEncoder(requests), json.NewDecoder(replies)}
}

func (d *psycopgDriver) call(words ...string) (string, error) {
	var reply struct{ Value, Code, Message string }
	if err := errors.Join(d.requests.Encode(words), d.replies.Decode(&reply)); err != nil {
		return "", errors.New("the Python process ended: " + err.Error())
	}
	if reply.Message != "" {
		return "", &pgconn.PgError{Severity: "psycopg", Code: reply.Code, Message: reply.Message}
	}
	return reply.Value, nil
}

func (d *psycopgDriver) connect(url string) error {
	_, err := d.call("connect", url)
	return err
}

func (d *psycopgDriver) query(sql string, args []string) (string, error) {
	return d.call(append([]string{"query", sql}, args...)...)
}

func (d *psycopgDriver) close() { _ = d.requests.Encode([]string{"close"}) }
