package main

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func latencyScenarios() []scenario {
	columns := []string{"p50 ms", "p99 ms"}
	return []scenario{{
		name: "l1", about: "Making a key and reading a 100-byte result from L1, among 1,000, in this tree's code.",
		columns: []string{"ns", "Allocations"}, prepare: lookUp,
	}, {
		name: "invalidate-nodes", about: "From a write's reply on one node to a new value from another's cache, through Redis.",
		columns: columns, prepare: eachVariant(betweenNodes),
	}, {
		name: "invalidate-stream", about: "From the reply to a write that bypassed pgbeamd to a new value from its cache.",
		columns: columns, prepare: eachVariant(fromStream),
	}, {
		name: "wake", about: "From PostgreSQL logging that it is ready to the waiting client's first result.",
		columns: columns, prepare: eachVariant(wake),
	}, {
		name: "resume", about: "A login to a parked project, which dials PostgreSQL, beside a direct one and one that dials for an active project. None has a password.",
		columns: columns, prepare: func(l *lab) []subject {
			direct := subject{name: "direct", measure: l.timed(func() time.Duration { return l.logIn(l.pg.Addr()) })}
			all := []subject{direct}
			for _, v := range l.variants {
				all = append(all, subject{name: v.name + ", active", measure: redial(l, v)}, subject{name: v.name + ", parked", measure: resume(l, v)})
			}
			return all
		},
	}, {
		name: "http", about: "One query by key through pgbeamd, on an open connection of each kind.",
		columns: columns, prepare: overHTTP,
	}}
}

// timed turns one sample into a measure of many.
func (l *lab) timed(sample func() time.Duration) func() []float64 {
	return func() []float64 {
		var samples []float64
		l.repeat(func() { samples = append(samples, milliseconds(sample())) })
		return []float64{median(samples), quantile(samples, 0.99)}
	}
}

func stopwatch(f func()) func() time.Duration {
	return func() time.Duration {
		start := time.Now()
		f()
		return time.Since(start)
	}
}

// order posts to a project's route until the project is in a state to obey.
func (l *lab) order(d *rig.Daemon, project, action string) {
	rig.Eventually(l, "the project to "+action, func() bool {
		status, _ := d.Request(l, http.MethodPost, "/v1/projects/"+project+"/"+action, "")
		return status/100 == 2
	})
}

var readyLine = regexp.MustCompile(`(?m)^([0-9.]+) LOG: +database system is ready to accept connections`)

func wake(l *lab, v variant) func() []float64 {
	pg := localpg.Private(l, localpg.Options{Settings: map[string]string{"log_line_prefix": "%n "}})
	database := pg.Database(l)
	d := l.startDaemon(v, rig.Project(database, pg.URL("", database), fmt.Sprintf(
		"wake.driver = 'command'\nwake.start = %s\nwake.stop = %s", list(pg.StartCommand()), list(pg.StopCommand()))))
	ask := func() {
		c := rig.Connect(l, d.Addr, database)
		defer c.Close()
		c.Exec(l, "SELECT 1")
	}
	ask()
	return l.timed(func() time.Duration {
		l.order(d, database, "sleep")
		rig.Eventually(l, "PostgreSQL to stop", func() bool { return !pg.Running() })
		ask()
		answered := time.Now()
		lines := readyLine.FindAllStringSubmatch(pg.Log(), -1)
		if len(lines) < 2 {
			l.Fatalf("PostgreSQL did not log a second start:\n%s", pg.Log())
		}
		ready, err := strconv.ParseFloat(lines[len(lines)-1][1], 64)
		l.check(err)
		return answered.Sub(time.UnixMicro(int64(ready * 1e6)))
	})
}

// list writes a TOML array.
func list(words []string) string {
	var quoted []string
	for _, word := range words {
		quoted = append(quoted, strconv.Quote(word))
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func resume(l *lab, v variant) func() []float64 {
	d := l.startDaemon(v, l.project(""))
	return l.timed(func() time.Duration {
		l.order(d, l.database, "park")
		return l.logIn(d.Addr)
	})
}

// redial trusts no earlier login, so that each one dials as after a park.
func redial(l *lab, v variant) func() []float64 {
	d := l.startDaemon(v, l.project(`credential_ttl = "0s"`))
	return l.timed(func() time.Duration {
		l.order(d, l.database, "reconnect")
		return l.logIn(d.Addr)
	})
}

func (l *lab) logIn(addr string) time.Duration {
	l.sleep(10 * time.Millisecond) // for the last backend to exit
	start := time.Now()
	c, err := rig.Dial(addr, l.database, "user=postgres")
	l.check(err)
	defer c.Close()
	return time.Since(start)
}

func overHTTP(l *lab) (all []subject) {
	const sql = "SELECT abalance FROM pgbench_accounts WHERE aid = $1"
	for _, v := range l.variants {
		addr := rig.FreeAddr(l)
		d := l.startDaemon(v, fmt.Sprintf("[http]\nlisten = %q\n", addr)+l.project(""))
		d.AwaitListener(l, addr)
		c := rig.Connect(l, d.Addr, l.database)
		all = append(all, subject{name: v.name + ", wire", measure: l.timed(stopwatch(func() {
			_, err := c.Do(`P - '` + sql + `' | B - - 7 | Dp - | E - | S`)
			l.check(err)
		}))}, subject{name: v.name + ", HTTP", measure: l.timed(stopwatch(func() {
			l.post("http://"+addr+"/sql", d.URL("app", l.database), `{"query":"`+sql+`","params":[7]}`)
		}))})
	}
	return all
}

func (l *lab) post(url, connection, body string) {
	request, err := http.NewRequestWithContext(l.ctx, http.MethodPost, url, strings.NewReader(body))
	l.check(err)
	request.Header.Set("Neon-Connection-String", connection)
	response, err := (&http.Client{Timeout: rig.Patience}).Do(request)
	l.check(err)
	defer response.Body.Close()
	if reply, err := io.ReadAll(response.Body); err != nil || response.StatusCode != http.StatusOK {
		l.Fatalf("%s: %s: %v", response.Status, reply, err)
	}
}
