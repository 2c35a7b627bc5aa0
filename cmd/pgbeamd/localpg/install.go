// Package localpg runs throwaway PostgreSQL clusters on loopback, for the demo,
// the benchmark and tests. It works as root and as an ordinary user, and a
// cluster is stopped and deleted when the process that made it ends, however
// that happens.
//
// Every cluster has these roles:
//
//	postgres  superuser, no password
//	app       password "pw", by SCRAM; a member of reader
//	other     password "pw2", by SCRAM
//	reader    cannot log in
package localpg

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
)

// Pinned is the value of PGBIN that selects the pinned build, even where
// PostgreSQL is installed.
const Pinned = "pinned"

var usualPlaces = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/local/pgsql/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
}

// locate returns a directory that holds PostgreSQL's server programs: PGBIN, the
// one on PATH, or the newest in the usual places. If there is none it fetches
// the pinned build, and says so on progress.
func locate(ctx context.Context, progress io.Writer) (string, error) {
	switch dir := os.Getenv("PGBIN"); {
	case dir == Pinned:
		return fetch(ctx, progress)
	case dir != "" && !hasServer(dir):
		return "", fmt.Errorf("PGBIN is %q, but initdb, pg_ctl and postgres are not all there", dir)
	case dir != "":
		return filepath.Abs(dir)
	}
	for _, dir := range candidates("initdb") {
		if hasServer(dir) && (!isRoot() || openToAll(dir)) {
			return dir, nil
		}
	}
	return fetch(ctx, progress)
}

// Tool returns the path of a client program such as psql or pgbench. The pinned
// build has none, so it may be of another version than the server.
func Tool(name string) (string, error) {
	dirs := candidates(name)
	if dir := os.Getenv("PGBIN"); dir != "" {
		dirs = slices.Insert(dirs, 0, dir)
	}
	for _, dir := range dirs {
		if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s not found: install PostgreSQL's client programs", name)
}

// candidates lists the directories that may hold program, best first.
func candidates(program string) []string {
	var dirs []string
	for _, pattern := range usualPlaces {
		found, _ := filepath.Glob(pattern) // the patterns are well formed
		dirs = append(dirs, found...)
	}
	slices.SortStableFunc(dirs, func(a, b string) int { return versionIn(b) - versionIn(a) })
	if path, err := exec.LookPath(program); err == nil {
		dirs = slices.Insert(dirs, 0, filepath.Dir(path))
	}
	return dirs
}

var number = regexp.MustCompile(`\d+`)

func versionIn(path string) int {
	version, _ := strconv.Atoi(number.FindString(path)) // a path without one sorts last
	return version
}

func hasServer(dir string) bool {
	for _, program := range []string{"initdb", "pg_ctl", "postgres"} {
		if _, err := exec.LookPath(filepath.Join(dir, program)); err != nil {
			return false
		}
	}
	return true
}
