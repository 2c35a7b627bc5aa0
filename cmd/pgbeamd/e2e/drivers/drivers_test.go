// Package drivers runs one workload with each popular driver, with its default
// options, in transaction mode and with more clients than servers.
//
// Six workers run at once. Each sets app.tenant to its number and then, ten times,
// reads it back with a parameterized query, commits a ledger row after recovering
// from an error at a savepoint, and rolls another row back. It ends by copying a
// hundred rows in and out. Afterwards one client is notified by another, and has a
// query cancelled.
package drivers

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

var noDaemon = flag.Bool("no-daemon", false, "run straight against PostgreSQL, to test the workloads")

const (
	workers = 6
	rounds  = 10
	copied  = 100
	servers = 3
)

const schema = `
CREATE TABLE ledger(
	worker int, n int, note text, PRIMARY KEY (worker, n),
	tenant text DEFAULT current_setting('app.tenant'), server int DEFAULT pg_backend_pid());
CREATE TABLE copied(worker int, n int);
CREATE FUNCTION napping() RETURNS bool LANGUAGE sql AS $$
	SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'$$`

// A target is a database and the way to it.
type target struct {
	pg             *localpg.Cluster
	addr, database string
}

func newTarget(t *testing.T, settings string, setup ...string) target {
	t.Helper()
	if *noDaemon {
		pg := localpg.Shared(t)
		return target{pg, pg.Addr(), pg.Database(t, setup...)}
	}
	s := rig.Serve(t, fmt.Sprintf("pool_size = %d\n%s", servers, settings), setup...)
	return target{s.PG, s.Addr, s.Database}
}

// url leaves sslmode to the driver, so most of them use TLS.
func (d target) url() string { return fmt.Sprintf("postgresql://app:pw@%s/%s", d.addr, d.database) }

// runWorkload runs a driver's workload with the cache off and on, and checks what
// it left behind.
func runWorkload(t *testing.T, workload func(*testing.T, target)) {
	t.Parallel()
	for _, cache := range []bool{false, true} {
		t.Run(fmt.Sprint("cache=", cache), func(t *testing.T) {
			d := newTarget(t, fmt.Sprint("cache.enabled = ", cache), schema)
			workload(t, d)
			d.checkLedger(t)
		})
	}
}

func (d target) checkLedger(t *testing.T) {
	t.Helper()
	got := d.pg.SQL(t, d.database, `
		SELECT count(*), bool_and(tenant = worker::text AND note = 'it''s ü'), (SELECT count(*) FROM copied) FROM ledger`)[0]
	if want := []string{fmt.Sprint(workers * rounds), "t", fmt.Sprint(workers * copied)}; !slices.Equal(got, want) {
		t.Errorf("ledger rows, their soundness and copied rows = %q, want %q", got, want)
	}
	pooled := d.pg.Value(t, d.database, fmt.Sprintf(
		"SELECT count(DISTINCT server) <= %d AND count(DISTINCT (worker, server)) > %d FROM ledger", servers, workers))
	if pooled != "t" && !*noDaemon {
		t.Errorf("the workers did not share and change servers: %q",
			d.pg.SQL(t, d.database, "SELECT DISTINCT worker, server FROM ledger ORDER BY 1, 2"))
	}
}
