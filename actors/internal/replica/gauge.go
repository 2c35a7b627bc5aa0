package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/wal"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// A standby refuses any query of a role whose default is serializable.
const plainly = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; "

const (
	layoutQuery = plainly + `SELECT setting FROM pg_catalog.pg_settings
		WHERE name IN ('wal_block_size', 'wal_segment_size') ORDER BY name`
	systemQuery = plainly + "SELECT system_identifier FROM pg_catalog.pg_control_system()"
)

// connectLimit bounds a wait for a paused upstream. Dials have their own limit.
const connectLimit = 30 * time.Second

var (
	errNoCredential = errors.New("no client has logged in, and there is no service_user")
	errSilent       = errors.New("it did not say its log position in time")
)

// gauge is a connection that reads a server's log position. It belongs to its
// actor between two questions, and to a goroutine during one.
type gauge struct {
	rotation *Rotation
	upstream *upstream.Upstream
	database string // for the service user

	server     *login.Server
	generation uint64 // of the upstream, when server was connected
	layout     wal.Layout
	system     string
}

func (g *gauge) row(ctx context.Context, sql string) ([]string, error) {
	if g.server != nil && g.generation == g.upstream.Generation() {
		// A connection that was merely closed says nothing about the server.
		if row, err := g.query(ctx, sql); err == nil || errors.Is(err, errSilent) {
			return row, err
		}
	}
	g.close()
	if err := g.connect(ctx); err != nil {
		return nil, err
	}
	return g.query(ctx, sql)
}

// query returns the values of all rows, in one list.
func (g *gauge) query(ctx context.Context, sql string) (values []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, g.rotation.config.Load().Health.Timeout)
	defer cancel()
	rows, err := g.server.Query(ctx, sql)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, errSilent
	}
	for _, row := range rows {
		for _, value := range row {
			values = append(values, string(value))
		}
	}
	return values, err
}

func (g *gauge) connect(ctx context.Context) error {
	credential, database, witness := g.identity(g.rotation.config.Load())
	if credential.User == "" {
		return errNoCredential
	}
	ctx, cancel := context.WithTimeout(ctx, connectLimit)
	defer cancel()
	g.generation = g.upstream.Generation()
	params := map[string]string{"database": database, "application_name": "pgbeamd replicas"}
	server, err := g.upstream.Connect(ctx, credential, params, false)
	if err != nil {
		if wire.AsError(err).Code != wire.CodeConnectionFailure {
			g.rotation.witness.CompareAndSwap(witness, nil) // another account may fare better
		}
		return err
	}
	g.server = server
	if err := g.survey(ctx); err != nil {
		g.close()
		return err
	}
	return nil
}

func (g *gauge) identity(c *config.Project) (_ login.Credential, database string, witness *account.Account) {
	if credential, ok := upstream.ServiceCredential(c); ok {
		return credential, cmp.Or(g.database, "postgres"), nil
	}
	a := g.rotation.witness.Load()
	if a == nil {
		return login.Credential{}, "", nil
	}
	credential := a.Credential()
	if !a.Trusts(credential) {
		g.rotation.witness.CompareAndSwap(a, nil)
		return login.Credential{}, "", nil
	}
	return credential, a.Database, a
}

// survey reads what stays the same while a connection lasts.
func (g *gauge) survey(ctx context.Context) error {
	sizes, err := g.query(ctx, layoutQuery)
	if err != nil {
		return err
	}
	if len(sizes) != 2 {
		return malformed(sizes)
	}
	g.layout.Page, _ = strconv.ParseUint(sizes[0], 10, 64)
	g.layout.Segment, _ = strconv.ParseUint(sizes[1], 10, 64)

	// Some hosted services keep the identifier to themselves.
	g.system = ""
	system, err := g.query(ctx, systemQuery)
	if len(system) == 1 {
		g.system = system[0]
	}
	if errors.Is(err, errSilent) {
		return err
	}
	return nil
}

func (g *gauge) close() {
	if server := g.server; server != nil {
		g.server = nil
		go func() { _ = server.Close() }()
	}
}

func malformed(row []string) error { return fmt.Errorf("unexpected answer %q about the log", row) }
