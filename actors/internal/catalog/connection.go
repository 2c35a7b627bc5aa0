package catalog

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog/facts"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const applicationName = "pgbeamd catalog"

// preamble overrides what the role or the database may have set. The search
// path keeps a user's functions and operators out of our queries.
const preamble = `SET TRANSACTION ISOLATION LEVEL READ COMMITTED, READ ONLY;
SET LOCAL statement_timeout = '25s'; SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off;
`

// connection belongs to the actor or to its one fetch, never to both.
type connection struct {
	server     *login.Server
	major      int
	generation uint64      // the upstream's, before it was dialled
	keep       func() bool // cancels the close that comes with the actor's end
}

func (c *connection) close() {
	c.keep()
	_ = c.server.Close() // nothing is lost with it
}

// dialer is what a fetch needs of the actor's state.
type dialer struct {
	life     context.Context
	upstream *upstream.Upstream
	config   *config.Project
	database string
	asker    *account.Account
}

// fetch asks about keys on c, or on a new connection if c is nil or has gone bad.
func (d dialer) fetch(c *connection, keys []facts.Key) fetched {
	ctx, cancel := context.WithTimeout(d.life, fetchTimeout)
	defer cancel()
	if c != nil && c.generation != d.upstream.Generation() {
		c.close()
	} else if c != nil {
		if m := c.query(ctx, keys); m.connection != nil {
			return m
		}
	}
	c, err := d.dial(ctx)
	if err != nil {
		return fetched{err: err}
	}
	return c.query(ctx, keys)
}

func (c *connection) query(ctx context.Context, keys []facts.Key) fetched {
	began := time.Now()
	rows, err := c.server.Query(ctx, preamble+facts.Query(keys, c.major))
	if refusal, ok := errors.AsType[*wire.Error](err); ok && !refusal.IsFatal() && !strings.HasPrefix(refusal.Code, "08") {
		return fetched{connection: c, err: err}
	}
	if err != nil {
		c.close()
		return fetched{err: err}
	}
	batch, err := facts.Parse(keys, rows)
	return fetched{connection: c, batch: batch, took: time.Since(began), err: err}
}

func (d dialer) dial(ctx context.Context) (*connection, error) {
	generation := d.upstream.Generation()
	server, err := d.login(ctx)
	if err != nil {
		return nil, err
	}
	c := &connection{server: server, generation: generation, major: majorVersion(server.Status["server_version"])}
	c.keep = context.AfterFunc(d.life, func() { _ = server.Conn.Close() })
	if encoding := encodingFor(server); encoding != server.Status["client_encoding"] {
		if _, err := server.Query(ctx, "SET client_encoding = "+encoding); err != nil {
			c.close()
			return nil, fmt.Errorf("setting the encoding: %w", err)
		}
	}
	return c, nil
}

func encodingFor(server *login.Server) string {
	if server.Status["server_encoding"] == "SQL_ASCII" { // its catalog may hold any bytes
		return "SQL_ASCII"
	}
	return "UTF8"
}

// login uses the service user, or the asker if there is none or it may not enter this database.
func (d dialer) login(ctx context.Context) (*login.Server, error) {
	params := map[string]string{"database": d.database, "application_name": applicationName, "client_encoding": "UTF8"}
	if service, ok := upstream.ServiceCredential(d.config); ok {
		server, err := d.upstream.Connect(ctx, service, params, false)
		if !refused(err, "28") && !refused(err, "42501") {
			return server, err
		}
	}
	credential := d.asker.Credential()
	server, err := d.upstream.Connect(ctx, credential, params, false)
	if refused(err, "28") {
		d.asker.Rejected(credential)
	}
	return server, err
}

func refused(err error, codePrefix string) bool {
	e, ok := errors.AsType[*wire.Error](err)
	return ok && strings.HasPrefix(e.Code, codePrefix)
}

// majorVersion reads "15.4 (Debian)" or "18beta1".
func majorVersion(version string) int {
	digits := len(version) - len(strings.TrimLeft(version, "0123456789"))
	major, _ := strconv.Atoi(version[:digits])
	return major
}
