package localpg

import (
	"context"
	"fmt"
	"maps"
	"os"
	"sync"
	"sync/atomic"
)

// T is the part of testing.TB that this package needs. Naming it here keeps
// package testing out of the daemon.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// Private starts a cluster for one test, which may stop or reconfigure it.
func Private(t T, options Options) *Cluster {
	t.Helper()
	c, err := New(context.Background(), undisturbed(options))
	return adopt(t, c, err)
}

// undisturbed turns autovacuum off, unless the options name it. Its workers commit,
// take locks and count as connections at moments that no test chooses.
func undisturbed(options Options) Options {
	settings := map[string]string{"autovacuum": "off"}
	maps.Copy(settings, options.Settings)
	options.Settings = settings
	return options
}

// Replica starts a streaming replica of c for one test.
func (c *Cluster) Replica(t T) *Cluster {
	t.Helper()
	replica, err := c.newReplica(context.Background())
	return adopt(t, replica, err)
}

func adopt(t T, c *Cluster, err error) *Cluster {
	t.Helper()
	if err != nil {
		t.Fatalf("start PostgreSQL: %v", err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Fatalf("remove PostgreSQL: %v", err)
		}
	})
	return c
}

var shared = sync.OnceValues(func() (*Cluster, error) {
	return New(context.Background(), undisturbed(Options{Progress: os.Stderr}))
})

// Shared returns the one cluster that all tests of this process use. Each takes
// a Database of its own there, and none may stop it.
func Shared(t T) *Cluster {
	t.Helper()
	c, err := shared()
	if err != nil {
		t.Fatalf("start PostgreSQL: %v", err)
	}
	return c
}

var databases atomic.Int64

// Database creates a database that app owns, runs each setup script in it as
// app, and returns its name.
func (c *Cluster) Database(t T, setup ...string) string {
	t.Helper()
	name := fmt.Sprint("db", databases.Add(1))
	create := "CREATE DATABASE " + name + " OWNER app TEMPLATE template0"
	if c.Version() >= 15 {
		create += " STRATEGY file_copy" // the default writes the whole template to the WAL
	}
	c.SQL(t, "postgres", create)
	for _, sql := range setup {
		c.SQL(t, name, "SET ROLE app; "+sql)
	}
	return name
}

// SQL is Query, failing the test on an error.
func (c *Cluster) SQL(t T, database, sql string) [][]string {
	t.Helper()
	rows, err := c.Query(context.Background(), database, sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return rows
}

// Value returns the first value that sql gives.
func (c *Cluster) Value(t T, database, sql string) string {
	t.Helper()
	rows := c.SQL(t, database, sql)
	if len(rows) == 0 || len(rows[0]) == 0 {
		t.Fatalf("%s: no value", sql)
	}
	return rows[0][0]
}
