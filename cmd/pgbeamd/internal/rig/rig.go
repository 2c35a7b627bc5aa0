// Package rig drives the built daemon from outside, for end-to-end tests. All
// that it starts listens on loopback and ends with the test, even a killed one.
package rig

import (
	"fmt"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// Patience bounds each wait. Only a failing test ever uses it up.
const Patience = time.Minute

// Eventually waits until done returns true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if !poll(done) {
		t.Fatalf("timed out waiting for %s", what)
	}
}

func poll(done func() bool) bool {
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// FreeAddr returns a loopback host:port that nothing else will take.
func FreeAddr(t testing.TB) string {
	t.Helper()
	port, err := localpg.FreePort()
	Must(t, err)
	return fmt.Sprint("127.0.0.1:", port)
}

// A Stack is the usual arrangement: a daemon with one project, in front of a new
// database of the same name on the shared cluster.
type Stack struct {
	*Daemon
	PG       *localpg.Cluster
	Database string
}

// Serve starts a Stack. The settings are lines of the project's table, where a
// nested table is written with dotted keys: "cache.enabled = true". The setup
// scripts run as app.
func Serve(t testing.TB, settings string, setup ...string) *Stack {
	t.Helper()
	pg := localpg.Shared(t)
	database := pg.Database(t, setup...)
	return &Stack{Start(t, Project(database, pg.URL("", database), settings)), pg, database}
}

// Project returns the TOML table of a project.
func Project(id, upstream, settings string) string {
	return fmt.Sprintf("[projects.%s]\nupstream = %q\n%s\n", id, upstream, settings)
}

// Client logs in through the daemon, with parameters as for Dial.
func (s *Stack) Client(t testing.TB, parameters ...string) *Client {
	t.Helper()
	return Connect(t, s.Addr, s.Database, parameters...)
}

// AppURL is the connection string of role app, through the daemon.
func (s *Stack) AppURL() string { return s.URL("app", s.Database) }
