package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	warmUp = 300 * time.Millisecond

	// maxDirect is the most clients that are connected to PostgreSQL itself.
	maxDirect = 100

	// hotRows reads few enough rows for a cache to be filled at once.
	hotRows = "\\set aid random(1, 1000)\nSELECT abalance FROM pgbench_accounts WHERE aid = :aid;\n"
)

// load is one way to run pgbench.
type load struct {
	clients int
	tls     bool
	args    []string
}

var pgbenchColumns = []string{"Transactions/s", "p50 ms", "p99 ms", "Proxy CPU µs each"}

func pgbenchScenarios() (all []scenario) {
	pooled := func(name, about string, w load) {
		all = append(all, scenario{name: name, about: about, columns: pgbenchColumns, prepare: func(l *lab) []subject {
			targets := l.poolers()
			if w.clients <= maxDirect {
				targets = append([]target{l.direct()}, targets...)
			}
			return l.underLoad(targets, w)
		}})
	}
	pooled("select-1", "`pgbench -S` with one client.", load{clients: 1, args: []string{"-S"}})
	for _, n := range []int{16, 100, 1000} {
		pooled(fmt.Sprint("select-", n), fmt.Sprintf("`pgbench -S` with %d clients.", n), load{clients: n, args: []string{"-S"}})
	}
	pooled("tls", "`pgbench -S` with 16 clients over TLS.", load{clients: 16, tls: true, args: []string{"-S"}})
	pooled("connect", "`pgbench -S -C` with 16 clients: a new connection for each transaction.", load{clients: 16, args: []string{"-S", "-C"}})

	for _, mode := range []string{"simple", "prepared"} {
		about := fmt.Sprintf("16 clients read 1,000 cached rows by key, with %s queries.", mode)
		all = append(all, scenario{name: "cached-" + mode, about: about, columns: pgbenchColumns, prepare: func(l *lab) []subject {
			targets := append([]target{l.direct(), l.startPgpool()}, l.pgbeamds(cacheOn)...)
			targets[0].baseline = true
			args := []string{"-M", mode, "-f", l.file("hot.sql", hotRows)}
			for _, t := range targets[1:] { // fill the caches
				rig.Pgbench(l, localpg.URL(t.addr, "app", l.database), append([]string{"-n", "-c", "8", "-t", "1000"}, args...)...)
			}
			return l.underLoad(append(targets, l.startResponder()), load{clients: 16, args: args})
		}})
	}
	return all
}

func (l *lab) underLoad(targets []target, w load) []subject {
	return subjects(targets, func(t target) []float64 { return l.pgbench(t, w) })
}

// pgbench takes every figure from one window of a longer run, which leaves out
// the first logins and the warm-up.
func (l *lab) pgbench(t target, w load) []float64 {
	url := localpg.URL(t.addr, "app", l.database)
	if w.tls {
		url = strings.Replace(url, "sslmode=disable", "sslmode=require", 1)
	}
	prefix := filepath.Join(l.TempDir(), "log")
	args := append([]string{
		"-n", "-l", "--log-prefix", prefix, "-c", strconv.Itoa(w.clients),
		"-j", strconv.Itoa(min(w.clients, max(1, runtime.NumCPU()/2))),
		"-T", strconv.Itoa(int((l.duration + rig.Patience).Seconds())),
	}, w.args...)
	p := l.spawn("", nil, rig.Tool(l, "pgbench"), append(args, url)...)
	rig.Eventually(l, "pgbench to start", func() bool {
		info, err := os.Stat(fmt.Sprint(prefix, ".", p.PID()))
		return p.Exited() || err == nil && info.Size() > 0
	})
	l.sleep(warmUp)

	from, before := time.Now(), cpuSeconds(t.process)
	l.sleep(l.duration)
	to, after := time.Now(), cpuSeconds(t.process)

	if !p.Exited() {
		p.Signal(l, syscall.SIGALRM) // tells it that its time is up
	}
	if p.Wait(l) != 0 {
		l.Fatalf("pgbench through %s:\n%.2000s", t.name, p.Log())
	}
	latencies := l.readLogs(prefix, from, to)
	n := float64(len(latencies))
	if n == 0 {
		return []float64{0, math.NaN(), math.NaN(), math.NaN()}
	}
	return []float64{n / to.Sub(from).Seconds(), median(latencies), quantile(latencies, 0.99), (after - before) * 1e6 / n}
}

func (l *lab) readLogs(prefix string, from, to time.Time) (latencies []float64) {
	files, err := filepath.Glob(prefix + ".*")
	l.check(err)
	for _, file := range files {
		log, err := os.ReadFile(file)
		l.check(err)
		more, err := parseLog(string(log), from, to)
		l.check(err)
		latencies = append(latencies, more...)
	}
	return latencies
}

// parseLog returns the milliseconds of each transaction that ended in the window.
func parseLog(log string, from, to time.Time) (latencies []float64, err error) {
	for line := range strings.Lines(log) {
		var client, number, micros, script, endSeconds, endMicros int64
		if _, err := fmt.Sscanf(line, "%d %d %d %d %d %d", &client, &number, &micros, &script, &endSeconds, &endMicros); err != nil {
			return nil, fmt.Errorf("pgbench logged %q: %w", line, err)
		}
		if end := time.Unix(endSeconds, endMicros*1e3); !end.Before(from) && end.Before(to) {
			latencies = append(latencies, float64(micros)/1e3)
		}
	}
	return latencies, nil
}
