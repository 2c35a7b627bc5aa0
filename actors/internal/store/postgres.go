package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/rs/zerolog"
)

const (
	connectTimeout = 2 * time.Second
	callTimeout    = 10 * time.Second
	retryInterval  = 250 * time.Millisecond
	channel        = "pgbeamd_store"
)

// The one row of pgbeamd_store is also the writers' lock. The advisory lock
// keeps nodes that start together from racing to make the tables.
const createTables = `
SELECT pg_advisory_xact_lock(hashtext('pgbeamd_store'));
CREATE TABLE IF NOT EXISTS pgbeamd_store (
	one      boolean PRIMARY KEY DEFAULT true CHECK (one),
	format   integer NOT NULL,
	revision text NOT NULL
);
CREATE TABLE IF NOT EXISTS pgbeamd_records (
	project  text,
	shape    text,
	document text NOT NULL,
	PRIMARY KEY (project, shape)
);
INSERT INTO pgbeamd_store (format, revision) VALUES (%d, '') ON CONFLICT DO NOTHING`

// Postgres is a store in a control database. It copies what it reads to a local
// file, so that the node can start while that database is down.
type Postgres struct {
	config *pgx.ConnConfig
	local  *File
	log    zerolog.Logger

	conn   *pgx.Conn // nil until needed, and after a failure
	latest *Snapshot
	copied *Snapshot
}

// NewPostgres returns the store at url. It does not connect yet.
func NewPostgres(url string, local *File, log zerolog.Logger) (*Postgres, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx quotes the URL, and cannot find the password in one that is malformed.
		return nil, errors.New("control_url is not a valid PostgreSQL URL, or names a certificate that cannot be read")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	config.RuntimeParams["application_name"] = "pgbeamd control"
	return &Postgres{config: config, local: local, log: log}, nil
}

// Load implements Store.
func (p *Postgres) Load(ctx context.Context) (*Snapshot, error) {
	return p.transact(ctx, pgx.RepeatableRead, "", nil)
}

// Update implements Store. If the connection breaks during the commit, the
// change may have been made in spite of the error; Follow then reports it.
func (p *Postgres) Update(ctx context.Context, plan Plan) (*Snapshot, error) {
	var refusal error
	next, err := p.transact(ctx, pgx.ReadCommitted, " FOR UPDATE", func(current *Snapshot) (changes Changes, err error) {
		changes, refusal = plan(current)
		return changes, refusal
	})
	if refusal != nil {
		return nil, refusal
	}
	return next, err
}

func (p *Postgres) transact(ctx context.Context, level pgx.TxIsoLevel, lock string, plan Plan) (*Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if err := p.connect(ctx); err != nil {
		return nil, unavailable(err)
	}
	var snapshot *Snapshot
	err := pgx.BeginTxFunc(ctx, p.conn, pgx.TxOptions{IsoLevel: level}, func(tx pgx.Tx) (err error) {
		if snapshot, err = p.read(ctx, tx, lock); err == nil && plan != nil {
			snapshot, err = commit(ctx, tx, snapshot, plan)
		}
		return err
	})
	if _, final := errors.AsType[formatError](err); final {
		return nil, err
	}
	if err != nil {
		p.Close()
		return nil, unavailable(err)
	}
	p.latest = snapshot
	p.copyLocally(ctx)
	return snapshot, nil
}

func unavailable(cause error) error {
	return fmt.Errorf("%w: control database: %w", ErrUnavailable, cause)
}

// connect makes sure of a live connection and of the tables.
func (p *Postgres) connect(ctx context.Context) (err error) {
	if p.conn != nil {
		quick, cancel := context.WithTimeout(ctx, p.config.ConnectTimeout)
		defer cancel()
		if p.conn.Ping(quick) == nil {
			return nil
		}
		p.Close()
	}
	if p.conn, err = pgx.ConnectConfig(ctx, p.config); err != nil {
		return err
	}
	var exists bool
	err = p.conn.QueryRow(ctx, "SELECT to_regclass('pgbeamd_store') IS NOT NULL").Scan(&exists)
	if err == nil && !exists {
		_, err = p.conn.Exec(ctx, fmt.Sprintf(createTables, Format))
	}
	if err != nil {
		p.Close()
	}
	return err
}

func (p *Postgres) read(ctx context.Context, tx pgx.Tx, lock string) (*Snapshot, error) {
	snapshot := &Snapshot{Records: map[Key]string{}}
	var format int
	if err := tx.QueryRow(ctx, "SELECT format, revision FROM pgbeamd_store"+lock).Scan(&format, &snapshot.Revision); err != nil {
		return nil, err
	}
	if format != Format {
		return nil, fmt.Errorf("the control database %w", formatError{format})
	}
	if p.latest != nil && p.latest.Revision == snapshot.Revision {
		return p.latest, nil
	}
	var key Key
	var document string
	rows, _ := tx.Query(ctx, "SELECT project, shape, document FROM pgbeamd_records") // ForEachRow reports the error
	_, err := pgx.ForEachRow(rows, []any{&key.Project, &key.Shape, &document}, func() error {
		snapshot.Records[key] = document
		return nil
	})
	return snapshot, err
}

func commit(ctx context.Context, tx pgx.Tx, current *Snapshot, plan Plan) (*Snapshot, error) {
	changes, err := plan(current)
	if err != nil {
		return nil, err
	}
	next := current.With(changes)
	var batch pgx.Batch
	batch.Queue("SET LOCAL synchronous_commit = on")
	for key, document := range changes {
		batch.Queue("DELETE FROM pgbeamd_records WHERE project = $1 AND shape = $2", key.Project, key.Shape)
		if document != "" {
			batch.Queue("INSERT INTO pgbeamd_records VALUES ($1, $2, $3)", key.Project, key.Shape, document)
		}
	}
	batch.Queue("UPDATE pgbeamd_store SET revision = $1", next.Revision)
	batch.Queue("NOTIFY " + channel)
	return next, tx.SendBatch(ctx, &batch).Close()
}

// copyLocally only logs a failure: the change is durable in the database.
func (p *Postgres) copyLocally(ctx context.Context) {
	if p.copied == p.latest {
		return
	}
	_, err := p.local.Update(ctx, func(old *Snapshot) (Changes, error) { return old.changesTo(p.latest), nil })
	if err != nil {
		p.log.Error().Err(err).Msg("the local copy of the control database is out of date")
		return
	}
	p.copied = p.latest
}

// Follow listens on a connection of its own. It also polls, which finds a dead
// connection and works where notifications are not passed on.
func (p *Postgres) Follow(ctx context.Context, changed func()) {
	for reached := true; ctx.Err() == nil; {
		conn, err := pgx.ConnectConfig(ctx, p.config)
		if err == nil {
			listen(ctx, conn, changed)
			closeConn(conn)
		}
		if reached || err == nil {
			changed()
		}
		reached = err == nil
		select {
		case <-ctx.Done():
		case <-time.After(retryInterval):
		}
	}
}

func listen(ctx context.Context, conn *pgx.Conn, changed func()) {
	const unseen = "?"
	for seen := unseen; ctx.Err() == nil; {
		quick, cancel := context.WithTimeout(ctx, callTimeout)
		var revision string
		var err error
		if seen == unseen {
			_, err = conn.Exec(quick, "LISTEN "+channel)
		}
		if err == nil {
			err = conn.QueryRow(quick, "SELECT revision FROM pgbeamd_store").Scan(&revision)
		}
		if cancel(); err != nil {
			return
		}
		if revision != seen {
			seen = revision
			changed()
		}
		wait, cancel := context.WithTimeout(ctx, pollInterval)
		_, _ = conn.WaitForNotification(wait) // the next poll tells a failure from the timeout
		cancel()
	}
}

// Close implements Store.
func (p *Postgres) Close() {
	if p.conn != nil {
		closeConn(p.conn)
		p.conn = nil
	}
}

func closeConn(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx)
}
