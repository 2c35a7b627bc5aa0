package drivers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const (
	insert = "INSERT INTO ledger (worker, n, note) VALUES ($1, $2, $3)"
	probe  = "SELECT current_setting('app.tenant')::int, count(*) FROM ledger WHERE worker = $1"
	note   = "it's ü"
)

func TestPgx(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			runWorkload(t, func(t *testing.T, d target) {
				ctx, cancel := context.WithTimeout(t.Context(), 2*rig.Patience)
				defer cancel()
				connect := func() *pgx.Conn {
					conn, err := pgx.Connect(ctx, d.url()+"?default_query_exec_mode="+mode)
					rig.Must(t, err)
					t.Cleanup(func() { conn.Close(ctx) })
					return conn
				}
				var group errgroup.Group
				for worker := range workers {
					conn := connect()
					group.Go(func() error { return pgxWorker(ctx, conn, worker) })
				}
				rig.Must(t, group.Wait())
				pgxListenAndCancel(ctx, t, connect(), connect())
			})
		})
	}
}

func pgxWorker(ctx context.Context, conn *pgx.Conn, worker int) error {
	if _, err := conn.Exec(ctx, fmt.Sprintf("SET app.tenant = '%d'", worker)); err != nil {
		return err
	}
	for n := range rounds {
		var tenant, count int
		if err := conn.QueryRow(ctx, probe, worker).Scan(&tenant, &count); err != nil || tenant != worker || count != n {
			return errors.Join(err, fmt.Errorf("worker %d, round %d: tenant %d, %d rows", worker, n, tenant, count))
		}
		if err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return pgxCommit(ctx, tx, worker, n) }); err != nil {
			return err
		}
		// A batch is one transaction, so its error undoes its first row.
		var batch pgx.Batch
		batch.Queue(insert, worker, -1, "undone")
		batch.Queue(insert, worker, n, "duplicate")
		batch.Queue("SELECT 1")
		if err := conn.SendBatch(ctx, &batch).Close(); rig.Code(err) != "23505" {
			return errors.Join(err, errors.New("a batch with a duplicate did not fail for it"))
		}
	}
	return pgxCopy(ctx, conn, worker)
}

func pgxCommit(ctx context.Context, tx pgx.Tx, worker, n int) error {
	err := pgx.BeginFunc(ctx, tx, func(savepoint pgx.Tx) error {
		_, err := savepoint.Exec(ctx, "SELECT 1 / $1::int", 0)
		return err
	})
	if rig.Code(err) != "22012" {
		return errors.Join(err, errors.New("no division by zero"))
	}
	_, err = tx.Exec(ctx, insert, worker, n, note)
	return err
}

func pgxCopy(ctx context.Context, conn *pgx.Conn, worker int) error {
	rows := pgx.CopyFromSlice(copied, func(n int) ([]any, error) { return []any{worker, n}, nil })
	if _, err := conn.CopyFrom(ctx, pgx.Identifier{"copied"}, []string{"worker", "n"}, rows); err != nil {
		return err
	}
	tag, err := conn.PgConn().CopyTo(ctx, io.Discard, fmt.Sprintf("COPY (SELECT n FROM copied WHERE worker = %d) TO STDOUT", worker))
	if err == nil && tag.RowsAffected() != copied {
		return fmt.Errorf("copied out: %s", tag)
	}
	return err
}

func pgxListenAndCancel(ctx context.Context, t *testing.T, conn, other *pgx.Conn) {
	_, err := conn.Exec(ctx, "LISTEN news")
	rig.Must(t, err)
	_, err = other.Exec(ctx, "SELECT pg_notify('news', $1)", note)
	rig.Must(t, err)
	if heard, err := conn.WaitForNotification(ctx); err != nil || heard.Payload != note || heard.Channel != "news" {
		t.Fatalf("heard %v, %v", heard, err)
	}

	nap := make(chan error, 1)
	go func() {
		_, err := conn.Exec(ctx, "SELECT pg_sleep(600)")
		nap <- err
	}()
	rig.Eventually(t, "the query to run", func() (napping bool) {
		rig.Must(t, other.QueryRow(ctx, "SELECT napping()").Scan(&napping))
		return napping
	})
	rig.Must(t, conn.PgConn().CancelRequest(ctx))
	rig.WantCode(t, <-nap, "57014")
	rig.Must(t, conn.Ping(ctx))
}
