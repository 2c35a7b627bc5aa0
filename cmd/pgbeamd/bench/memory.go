package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	idleClients    = 9000
	parkedProjects = 10_000
)

func memoryScenarios() []scenario {
	return []scenario{{
		name: "idle", about: "Growth of resident memory when 9,000 plain-text clients connect, run one query and stay.",
		columns: []string{"KiB for a client"}, once: true,
		prepare: func(l *lab) []subject { return subjects(l.poolers(), l.idle) },
	}, {
		name: "stalled", about: "Growth of resident memory when a client asks for 1 GB and reads nothing.",
		columns: []string{"KiB"}, once: true,
		prepare: func(l *lab) []subject { return subjects(l.poolers(), l.stalled) },
	}, {
		name: "parked", about: "The cost of 10,000 parked projects, over that of one.",
		columns: []string{"MiB", "% of a core"}, once: true,
		prepare: eachVariant(parked),
	}}
}

// eachVariant prepares a scenario that only pgbeamd can take part in.
func eachVariant(prepare func(*lab, variant) func() []float64) func(*lab) []subject {
	return func(l *lab) (all []subject) {
		for _, v := range l.variants {
			all = append(all, subject{name: v.name, measure: prepare(l, v)})
		}
		return all
	}
}

func (l *lab) idle(t target) []float64 {
	const first = 100 // these pay for what all clients share
	var before int
	for i := range first + idleClients {
		if l.check(l.ctx.Err()); i == first {
			before = t.process.Resident(l)
		}
		c, err := rig.Dial(t.addr, l.database)
		l.check(err)
		defer c.Close()
		c.Exec(l, "SELECT 1")
	}
	l.sleep(l.duration)
	return []float64{float64(t.process.Resident(l)-before) / 1024 / idleClients}
}

func (l *lab) stalled(t target) []float64 {
	c := rig.Connect(l, t.addr, l.database)
	defer c.Close()
	c.Exec(l, "SELECT repeat('x', 1000), generate_series(1, 10)")
	before := t.process.Resident(l)
	l.check(c.Write(wire.AppendQuery(nil, "SELECT repeat('x', 1000), generate_series(1, 1000000)")))
	rig.Eventually(l, "PostgreSQL to be held up", func() bool {
		return l.pg.Value(l, l.database, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'ClientWrite'") != "0"
	})
	l.sleep(l.duration)
	return []float64{float64(t.process.Resident(l)-before) / 1024}
}

func parked(l *lab, v variant) func() []float64 {
	return func() []float64 {
		var config strings.Builder
		for i := range parkedProjects {
			config.WriteString(rig.Project(fmt.Sprint("p", i), l.pg.URL("", l.database), ""))
		}
		one, many := l.startDaemon(v, l.project("")), l.startDaemon(v, config.String()+l.project(""))
		for _, d := range []*rig.Daemon{one, many} {
			rig.Connect(l, d.Addr, l.database).Close() // it has loaded its projects
		}
		l.sleep(l.duration)
		start, cpu := time.Now(), cpuSeconds(many.Process)
		l.sleep(l.duration)
		busy := (cpuSeconds(many.Process) - cpu) / time.Since(start).Seconds()
		return []float64{float64(many.Resident(l)-one.Resident(l)) / (1 << 20), 100 * busy}
	}
}
