package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// lab is what all scenarios share, within the scope of one.
type lab struct {
	*scope
	*options
	pg        *localpg.Cluster
	database  string // holds pgbench's tables
	cert, key string // PEM
}

func newLab(s *scope, o *options) *lab {
	// Go raises this limit for itself only, unless it is set by hand.
	var files syscall.Rlimit
	s.check(syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files))
	s.check(syscall.Setrlimit(syscall.RLIMIT_NOFILE, &files))

	l := &lab{scope: s, options: o}
	identity := localca.New(s).Issue(s, "localhost", "localhost")
	l.cert, l.key = identity.CertPEM, identity.KeyPEM
	l.pg = localpg.Private(s, localpg.Options{
		Settings: map[string]string{"ssl": "on", "shared_buffers": "256MB"},
		Files:    map[string]string{"server.crt": l.cert, "server.key": l.key},
	})
	l.database = l.pg.Database(s, "CREATE TABLE sink (line text)", "CREATE TABLE counter AS SELECT 0 AS n")
	rig.Pgbench(s, l.pg.URL("app", l.database), "-i", "-q")
	return l
}

func (l *lab) in(s *scope) *lab {
	inner := *l
	inner.scope = s
	return &inner
}

var processorModel = regexp.MustCompile(`model name\s*: (.*)`)

func (l *lab) describe(w io.Writer) {
	machine := runtime.GOOS + "/" + runtime.GOARCH
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if m := processorModel.FindSubmatch(info); m != nil {
			machine += ", " + string(m[1])
		}
	}
	versions := []string{runtime.Version(), "PostgreSQL " + strings.Fields(l.pg.Value(l, l.database, "SHOW server_version"))[0]}
	for _, program := range []string{l.pgbouncer, "pgpool"} {
		if out, err := rig.Try(l, locate(program), "--version"); err == nil {
			line, _, _ := strings.Cut(out, "\n")
			versions = append(versions, line)
		}
	}
	fmt.Fprintf(w, "%s, %d cores shared by all programs. %s.\nMedians of %d interleaved runs of %v.\n",
		machine, runtime.NumCPU(), strings.Join(versions, ", "), l.rounds, l.duration)
}

// locate also looks in /usr/sbin, which an ordinary user's PATH lacks on Debian.
func locate(program string) string {
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return program
}

// file writes a file that a server can read after it has given up root. Nothing
// in it outlives the run.
func (l *lab) file(name, content string) string {
	path := filepath.Join(l.TempDir(), name)
	l.check(os.Chmod(filepath.Dir(path), 0o755))        //nolint:gosec // see above
	l.check(os.WriteFile(path, []byte(content), 0o644)) //nolint:gosec // see above
	return path
}

func (l *lab) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
		l.check(l.ctx.Err())
	}
}

// repeat calls f for the length of a run, and at least once.
func (l *lab) repeat(f func()) {
	start := time.Now()
	for f(); time.Since(start) < l.duration; f() {
		l.check(l.ctx.Err())
	}
}

// cpuSeconds is the user and system time of all threads of p, or NaN if unknown.
func cpuSeconds(p *rig.Process) float64 {
	if p == nil || runtime.GOOS != "linux" {
		return math.NaN()
	}
	var t unix.Timespec
	if unix.ClockGettime(int32(^p.PID()<<3|2), &t) != nil { // as clock_getcpuclockid makes it
		return math.NaN()
	}
	return float64(t.Nano()) / 1e9
}
