package main

import (
	"math"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const regionsApart = 100 * time.Millisecond

func regionScenarios() []scenario {
	return []scenario{{
		name: "regions", about: "One client of three nodes in regions 100 ms apart. A round trip is that of a direct query over the same kind of path.",
		columns: []string{"p50 ms", "p99 ms", "Round trips"}, prepare: acrossRegions,
	}}
}

func acrossRegions(l *lab) []subject {
	const (
		hit  = "SELECT abalance FROM pgbench_accounts WHERE aid = 7"
		miss = "/* @pgbeam:cache noCache */ " + hit
	)
	query := func(c *rig.Client, sql string) func() []float64 {
		c.Exec(l, sql)
		return l.timed(stopwatch(func() { c.Exec(l, sql) }))
	}
	login := func(addr string) func() []float64 {
		once := stopwatch(func() {
			c, err := rig.Dial(addr, l.database)
			l.check(err)
			c.Close()
		})
		return func() []float64 {
			once() // the credential may have lapsed since the last round
			return l.timed(once)()
		}
	}
	farAddr := rig.NewMesh(l, regionsApart).Far(l, l.pg.Addr())
	far := query(rig.Connect(l, farAddr, l.database), hit)
	roundTrip := far()[0]
	row := func(name string, remote bool, measure func() []float64) subject {
		return subject{name: name, measure: func() []float64 {
			values := append(measure(), math.NaN())
			if remote {
				values[2] = values[0] / roundTrip
			}
			return values
		}}
	}
	all := []subject{row("direct from afar, query", true, far), row("direct from afar, login", true, login(farAddr))}
	for _, v := range l.variants {
		home, edge := l.startRegions(v)
		c := rig.Connect(l, edge.Addr, l.database)
		l.awaitHit(c, hit)
		all = append(all,
			row(v.name+", edge hit", false, query(c, hit)),
			row(v.name+", edge miss", true, query(c, miss)),
			row(v.name+", edge login", false, login(edge.Addr)),
			row(v.name+", home login", false, login(home.Addr)))
	}
	return all
}

// startRegions puts the database far from the edges too, so that going direct gains nothing.
func (l *lab) startRegions(v variant) (home, edge *rig.Node) {
	const settings = cacheOn + "home_region = 'us'"
	mesh := rig.NewMesh(l, regionsApart)
	home = mesh.Prepare(l, "us-1", "us", l.project(settings))
	atEdge := strings.Replace(l.project(settings), l.pg.Addr(), mesh.Far(l, l.pg.Addr()), 1)
	edge = mesh.Prepare(l, "eu-1", "eu", atEdge)
	mesh.Prepare(l, "ap-1", "ap", atEdge)
	for _, n := range mesh.Nodes {
		l.run(v, n.Daemon)
	}
	mesh.AwaitLinks(l)
	return home, edge
}

func (l *lab) awaitHit(c *rig.Client, sql string) {
	c.Exec(l, "SET pgbeam.debug = on")
	rig.Eventually(l, "a cache hit", func() bool {
		return strings.Contains(strings.Join(c.Exec(l, sql).Notices(), "\n"), "cache hit")
	})
	c.Exec(l, "RESET pgbeam.debug")
}
