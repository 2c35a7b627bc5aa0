package main

import (
	"bufio"
	"fmt"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	teamSize = 16
	byKey    = "SELECT abalance FROM pgbench_accounts WHERE aid = "
)

func growthScenarios() []scenario {
	tenfold := func(things, about string, few int, prepare func(l *lab, v variant, n int) *team) scenario {
		return scenario{name: "grow-" + things, about: about, columns: []string{"Proxy CPU µs each", "Queries/s"}, prepare: func(l *lab) (all []subject) {
			for _, v := range l.variants {
				for _, n := range []int{few, 10 * few} {
					name := fmt.Sprintf("%s, %s", v.name, number(float64(n)))
					all = append(all, subject{name: name, baseline: n == few, measure: prepare(l, v, n).measure})
				}
			}
			return all
		}}
	}
	return []scenario{
		tenfold("projects", "16 clients read by key, each from another project, among this many.", 1000, amongProjects),
		tenfold("statements", "16 clients have each prepared this many statements, and run them in turn.", 20, amongStatements),
		tenfold("entries", "16 clients read this many cached rows in turn.", 3000, amongEntries),
	}
}

// team is clients that each send one request, and then each read the reply.
type team struct {
	*lab
	daemon   *rig.Daemon
	clients  []*stream
	requests [][]byte
	sent     int
}

func (l *lab) newTeam(d *rig.Daemon, database func(client int) string) *team {
	t := &team{lab: l, daemon: d}
	for i := range teamSize {
		c := rig.Connect(l, d.Addr, database(i))
		t.clients = append(t.clients, &stream{l, c, bufio.NewReader(c.Conn)})
	}
	return t
}

func (t *team) round() {
	for _, s := range t.clients {
		t.sent++
		t.check(s.client.Write(t.requests[(t.sent+t.sent/len(t.requests))%len(t.requests)])) // each pass starts one further
	}
	for _, s := range t.clients {
		s.skipTo('Z')
	}
}

// readRows makes the requests, and sends each of them twice.
func (t *team) readRows(n int) *team {
	for i := range n {
		t.requests = append(t.requests, wire.AppendQuery(nil, fmt.Sprint(byKey, i+1)))
	}
	for t.sent < 2*n {
		t.round()
	}
	return t
}

func (t *team) measure() []float64 {
	start, cpu, first := time.Now(), cpuSeconds(t.daemon.Process), t.sent
	t.repeat(t.round)
	queries := float64(t.sent - first)
	return []float64{(cpuSeconds(t.daemon.Process) - cpu) * 1e6 / queries, queries / time.Since(start).Seconds()}
}

func amongProjects(l *lab, v variant, n int) *team {
	var config strings.Builder
	for i := range n {
		config.WriteString(rig.Project(fmt.Sprint("p", i), l.pg.URL("", l.database), "pool_size = 1"))
	}
	d := l.startDaemon(v, config.String())
	return l.newTeam(d, func(client int) string { return fmt.Sprint("p", client*n/teamSize) }).readRows(100)
}

func amongStatements(l *lab, v variant, n int) *team {
	t := l.newTeam(l.startDaemon(v, l.project("")), func(int) string { return l.database })
	encode := func(format string, a ...any) []byte {
		request, _, err := rig.Encode(fmt.Sprintf(format, a...))
		l.check(err)
		return request
	}
	for i := range n {
		t.requests = [][]byte{encode("P s%d '%s$1 + %[1]d' | S", i, byKey)}
		t.round()
	}
	t.requests = nil
	for i := range n {
		t.requests = append(t.requests, encode("B - s%d 1 | E - | S", i))
	}
	for range 2 * n { // for the servers to meet them
		t.round()
	}
	return t
}

func amongEntries(l *lab, v variant, n int) *team {
	t := l.newTeam(l.startDaemon(v, l.project(cacheOn)), func(int) string { return l.database }).readRows(n)
	c := rig.Connect(l, t.daemon.Addr, l.database)
	c.Exec(l, "SET pgbeam.debug = on")
	for key := 1; key <= n; key += n / 20 {
		if said := c.Exec(l, fmt.Sprint(byKey, key)).Notices(); !strings.Contains(strings.Join(said, "\n"), "cache hit") {
			l.Fatalf("row %d of %d is not cached: %q", key, n, said)
		}
	}
	return t
}
