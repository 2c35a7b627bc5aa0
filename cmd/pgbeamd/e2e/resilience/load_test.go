package resilience

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const (
	loadSchema = "CREATE TABLE written (id int PRIMARY KEY); CREATE TABLE still AS SELECT 1 AS v; CREATE TABLE noise (v int)"
	loadLimit  = 5 * time.Minute
	workers    = 3 // of each kind
)

// request is one that a worker made. port is that of the server that
// answered, or 0 for a read that was routed automatically.
type request struct {
	write  bool
	id     int
	began  time.Time
	port   string
	err    error
	missed bool // it read back a write, and found no row
}

// load is pgbench, which gives up on a client at its first error, beside workers
// that reconnect and keep account of every request.
type load struct {
	fleet *fleet
	stop  func()

	mu       sync.Mutex
	requests []request
	latest   [2 * workers]time.Time // when each worker's last finished request began
	ids      int
}

func (f *fleet) startLoad(t *testing.T) *load {
	ctx, cancel := context.WithTimeout(t.Context(), loadLimit)
	var running sync.WaitGroup
	l := &load{fleet: f, stop: func() { cancel(); running.Wait() }}
	t.Cleanup(l.stop)

	script, pgbench := filepath.Join(t.TempDir(), "load.sql"), rig.Tool(t, "pgbench")
	rig.Must(t, os.WriteFile(script, []byte("INSERT INTO noise VALUES (1);\nSELECT v FROM still;\n"), 0o600))
	running.Go(func() {
		for pause(ctx, 200*time.Millisecond) {
			_ = exec.CommandContext(ctx, pgbench, "-n", "-M", "prepared", "-c", "4", "-R", "100", "-T", "5", "-f", script, f.URL("app", f.database)).Run()
		}
	})
	for worker := range l.latest {
		running.Go(func() { l.work(ctx, t, worker) })
	}
	return l
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (l *load) work(ctx context.Context, t *testing.T, worker int) {
	var c *rig.Client
	for lastID := 0; pause(ctx, 20*time.Millisecond); {
		r := request{write: worker < workers && lastID == 0, began: time.Now()}
		if c == nil {
			c, r.err = rig.Dial(l.fleet.Addr, l.fleet.database)
		}
		if r.err == nil {
			if l.run(c, &r, lastID); r.err != nil {
				c.Close()
			}
		}
		if lastID = r.id; r.err != nil {
			c, lastID = nil, 0
		}
		if errors.Is(r.err, os.ErrDeadlineExceeded) {
			t.Errorf("a client hung for %s", time.Since(r.began))
		}
		l.mu.Lock()
		l.requests, l.latest[worker] = append(l.requests, r), r.began
		l.mu.Unlock()
	}
	if c != nil {
		c.Close()
	}
}

// run writes a row, reads back the one just written, or reads a table that never changes.
func (l *load) run(c *rig.Client, r *request, lastID int) {
	sql := "SELECT current_setting('port') FROM still"
	switch {
	case r.write:
		l.mu.Lock()
		l.ids++
		r.id = l.ids
		l.mu.Unlock()
		sql = fmt.Sprintf("INSERT INTO written VALUES (%d) RETURNING current_setting('port')", r.id)
	case lastID == 0:
		sql = "/* @pgbeam:replica */ " + sql
	default:
		sql = fmt.Sprintf("SELECT 0 FROM written WHERE id = %d", lastID)
	}
	reply, err := c.Query(sql)
	switch rows := reply.Rows(); {
	case err != nil:
		r.err = err
	case len(rows) == 1:
		r.port = rows[0][0]
	default:
		r.missed = true
	}
}

// since returns the finished requests that began after a time.
func (l *load) since(start time.Time) (requests []request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.requests {
		if r.began.After(start) {
			requests = append(requests, r)
		}
	}
	return requests
}

// awaitEveryWorker shows that none of them is stuck in an earlier request.
func (l *load) awaitEveryWorker(t *testing.T) {
	t.Helper()
	now := time.Now()
	rig.Eventually(t, "every client to get an answer", func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		for _, began := range l.latest {
			if began.Before(now) {
				return false
			}
		}
		return true
	})
}

// awaitService waits until s answers a new write, or a new read.
func (l *load) awaitService(t *testing.T, s *server, write bool) {
	t.Helper()
	now := time.Now()
	rig.Eventually(t, fmt.Sprint("service from port ", s.Port), func() bool {
		for _, r := range l.since(now) {
			if r.write == write && r.port == fmt.Sprint(s.Port) {
				return true
			}
		}
		return false
	})
}

// checkCommits looks for each write that s acknowledged.
func (l *load) checkCommits(t *testing.T, s *server) {
	t.Helper()
	var ids []string
	for _, r := range l.since(time.Time{}) {
		if r.write && r.port == fmt.Sprint(s.Port) {
			ids = append(ids, fmt.Sprint(r.id))
		}
	}
	found := s.Value(t, l.fleet.database, "SELECT count(*) FROM written WHERE id IN ("+strings.Join(ids, ",")+")")
	if found != fmt.Sprint(len(ids)) {
		t.Errorf("%d commits were acknowledged, and %s are there", len(ids), found)
	}
	if s.Value(t, l.fleet.database, "SELECT count(*) FROM noise") == "0" {
		t.Error("pgbench committed nothing")
	}
}
