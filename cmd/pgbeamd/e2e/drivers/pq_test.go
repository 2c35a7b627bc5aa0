package drivers

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/lib/pq"
	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestLibPQ(t *testing.T) {
	runWorkload(t, func(t *testing.T, d target) {
		ctx, cancel := context.WithTimeout(t.Context(), 2*rig.Patience)
		defer cancel()
		url := d.url()
		if *noDaemon {
			url += "?sslmode=disable" // the driver insists on TLS otherwise
		}
		db, err := sql.Open("postgres", url)
		rig.Must(t, err)
		defer db.Close()
		var group errgroup.Group
		for worker := range workers {
			conn, err := db.Conn(ctx)
			rig.Must(t, err)
			group.Go(func() error { return errors.Join(pqWorker(ctx, conn, worker), conn.Close()) })
		}
		rig.Must(t, group.Wait())
		pqListen(ctx, t, db, url)
		pqCancel(ctx, t, db)
	})
}

func pqCode(err error) string {
	if failure, ok := errors.AsType[*pq.Error](err); ok {
		return string(failure.Code)
	}
	return ""
}

func pqWorker(ctx context.Context, conn *sql.Conn, worker int) error {
	if _, err := conn.ExecContext(ctx, "SELECT set_config('app.tenant', $1, false)", fmt.Sprint(worker)); err != nil {
		return err
	}
	prepared, err := conn.PrepareContext(ctx, probe)
	if err != nil {
		return err
	}
	defer prepared.Close()
	for n := range rounds {
		var tenant, count int
		if err := prepared.QueryRowContext(ctx, worker).Scan(&tenant, &count); err != nil || tenant != worker || count != n {
			return errors.Join(err, fmt.Errorf("worker %d, round %d: tenant %d, %d rows", worker, n, tenant, count))
		}
		if err := pqRound(ctx, conn, worker, n); err != nil {
			return err
		}
	}
	return pqCopy(ctx, conn, worker)
}

func pqRound(ctx context.Context, conn *sql.Conn, worker, n int) error {
	tx, err := conn.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if _, err := tx.ExecContext(ctx, "SAVEPOINT s; SELECT 1/0"); pqCode(err) != "22012" {
		return errors.Join(err, errors.New("no division by zero"), tx.Rollback())
	}
	_, recoverErr := tx.ExecContext(ctx, "ROLLBACK TO s")
	_, insertErr := tx.ExecContext(ctx, insert, worker, n, note)
	if err := errors.Join(recoverErr, insertErr, tx.Commit()); err != nil {
		return err
	}
	if tx, err = conn.BeginTx(ctx, nil); err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, insert, worker, -1, "undone")
	return errors.Join(err, tx.Rollback())
}

// The driver can copy in, but not out.
func pqCopy(ctx context.Context, conn *sql.Conn, worker int) error {
	tx, err := conn.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	stream, err := tx.PrepareContext(ctx, "COPY copied FROM STDIN")
	for n := 0; n < copied && err == nil; n++ {
		_, err = stream.ExecContext(ctx, worker, n)
	}
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return errors.Join(stream.Close(), tx.Commit())
}

func pqListen(ctx context.Context, t *testing.T, db *sql.DB, url string) {
	listener := pq.NewListener(url, time.Second, time.Second, nil)
	defer listener.Close()
	rig.Must(t, listener.Listen("news"))
	_, err := db.ExecContext(ctx, "SELECT pg_notify('news', $1)", note)
	rig.Must(t, err)
	select {
	case heard := <-listener.Notify:
		if heard == nil || heard.Extra != note {
			t.Fatalf("heard %v", heard)
		}
	case <-ctx.Done():
		t.Fatal("no notification came")
	}
}

func pqCancel(ctx context.Context, t *testing.T, db *sql.DB) {
	napCtx, wake := context.WithCancel(ctx)
	defer wake()
	nap := make(chan error, 1)
	go func() {
		_, err := db.ExecContext(napCtx, "SELECT pg_sleep(600)")
		nap <- err
	}()
	napping := func() (napping bool) {
		rig.Must(t, db.QueryRowContext(ctx, "SELECT napping()").Scan(&napping))
		return napping
	}
	rig.Eventually(t, "the query to run", napping)
	wake()
	if err := <-nap; pqCode(err) != "57014" && !errors.Is(err, context.Canceled) {
		t.Fatalf("the cancelled query gave %v", err)
	}
	rig.Eventually(t, "the query to stop", func() bool { return !napping() })
}
