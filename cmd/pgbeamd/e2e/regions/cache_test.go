package regions_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestEveryKindOfInvalidationReachesTheEdges(t *testing.T) {
	w := newWorld(t)
	home, eu, ap := w.three(caching)
	readers := []reader{eu.reader(), ap.reader()}
	for _, r := range readers {
		r.want("a", "miss")
		r.want("a", "hit")
	}
	for i, change := range []func(sql string){
		func(sql string) { home.client().Exec(t, sql) },
		func(sql string) { ap.client().Exec(t, sql) },
		func(sql string) { w.direct(sql + "; NOTIFY pgbeam_invalidate, 't'") },
		func(sql string) { w.direct(sql); home.purge() },
		func(sql string) { w.direct(sql); eu.purge() },
	} {
		value := strconv.Itoa(i)
		change(write(value))
		for _, r := range readers {
			r.awaitHit(value)
		}
	}
	eu.wantNeverConnected()
	ap.wantNeverConnected()
}

func TestAClientReadsItsOwnWritesAtItsEdge(t *testing.T) {
	_, edge := newWorld(t).two(caching)
	r, writer := edge.reader(), edge.client()
	for i := range 5 {
		value := strconv.Itoa(i)
		writer.Exec(t, write(value))
		r.want(value, "miss")
		r.want(value, "hit")
	}
}

func TestACommitWhoseClientLeftStillInvalidates(t *testing.T) {
	w := newWorld(t)
	_, edge := w.two(caching)
	r, writer := edge.reader(), edge.client()
	writer.Exec(t, "CREATE FUNCTION change() RETURNS void LANGUAGE sql AS $$"+write("b")+"$$")
	r.awaitHit("a")
	rig.Must(t, writer.Send(`Q "SELECT change()" | Q "SELECT pg_sleep(600)"`))
	writer.Close()
	r.awaitHit("b")
}

func TestAnEdgeForgetsVerdictsOnDDL(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two(caching)
	r := edge.reader()
	r.awaitHit("a")
	home.client().Exec(t, "ALTER TABLE t RENAME TO u; CREATE VIEW t AS SELECT id, v || floor(random()) AS v FROM u")
	rig.Eventually(t, "the edge to judge the read anew", func() bool {
		value, outcome := r.read()
		return value == "a0" && outcome == "bypass reason=volatile"
	})
}

func TestHomesChangeStreamServesAnEdge(t *testing.T) {
	w := newWorld(t)
	w.direct("CREATE PUBLICATION pgbeam FOR ALL TABLES")
	home, edge := w.two(caching + "cache.invalidate = \"stream\"\nservice_user = \"postgres\"")
	r := edge.reader()
	r.awaitHit("a")
	w.direct(write("b"))
	r.awaitHit("b")

	home.upstream.Refuse()
	rig.Eventually(t, "the edge to bypass its cache", func() bool { return edge.status().Cache.Bypass == "stream-down" })
	w.direct(write("c"))
	home.upstream.Heal(t)
	rig.Eventually(t, "the stream to return", func() bool { return edge.status().Cache.Bypass == "" })
	rig.Eventually(t, "home to take clients", func() bool { return home.visit() == nil })
	r.want("c", "miss")
	edge.wantNeverConnected()
}

func TestAGapLeavesNothingStale(t *testing.T) {
	w := newWorld(t)
	home, eu, ap := w.three(caching)
	readers := []reader{home.reader(), eu.reader(), ap.reader()}
	for _, r := range readers {
		r.awaitHit("a")
	}
	w.cut(home, eu)
	home.client().Exec(t, write("b"))
	readers[1].want("b", "bypass reason=home-unreachable")
	readers[0].awaitHit("b")
	readers[2].awaitHit("b")

	eu.client().Exec(t, write("c"))
	w.heal(home, eu)
	for _, r := range readers {
		r.awaitHit("c")
	}
}

func TestAnEdgeThatParkedStillReportsItsDirectWrites(t *testing.T) {
	w := newWorld(t)
	home, edge := w.add("home", homeRegion, caching), w.add("eu", "eu", caching+`park_after = "50ms"`)
	r := home.reader()
	r.awaitHit("a")
	w.cut(home, edge)
	c := edge.client()
	c.Exec(t, write("b"))
	c.Close()
	rig.Eventually(t, "the edge to park", func() bool { return edge.status().State == api.Parked })
	w.heal(home, edge)
	r.awaitHit("b")
}

func TestUnderTTLAnEdgeKeepsItsCacheWithoutHome(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two(caching + `cache.invalidate = "ttl"`)
	r := edge.reader()
	r.awaitHit("a")
	w.cut(home, edge)
	w.direct(write("b"))
	r.want("a", "hit")
}

func TestHomeParksAfterItsEdges(t *testing.T) {
	home, edge := newWorld(t).two(caching + `park_after = "100ms"`)
	rig.Must(t, edge.visit())
	rig.Eventually(t, "both to park", func() bool { return edge.status().State == api.Parked && home.status().State == api.Parked })
	rig.Eventually(t, "every connection to close", func() bool { return home.upstream.Open() == 0 })
	rig.Must(t, edge.visit())
}

func TestHomeNodesInvalidateEachOtherWithoutL2(t *testing.T) {
	w := newWorld(t)
	homes := []*node{w.add("home-1", homeRegion, caching), w.add("home-2", homeRegion, caching)}
	readers := []reader{homes[0].reader(), homes[1].reader(), w.add("eu", "eu", caching).reader()}
	for i, n := range homes {
		n.client().Exec(t, write(strconv.Itoa(i)))
		for _, r := range readers {
			r.awaitHit(strconv.Itoa(i))
		}
	}
	w.cut(homes[0], homes[1])
	readers[0].awaitHit("1")
	readers[1].Exec(t, write("apart"))
	w.heal(homes[0], homes[1])
	for _, r := range readers {
		r.awaitHit("apart")
	}
}

func TestLinkedHomeNodesStillShareL2(t *testing.T) {
	w := newWorld(t)
	config := fmt.Sprintf("cache.valkey = %q\n", rig.StartRedis(t).URL()) + rig.Project(w.id, w.pg.URL("", w.id), caching)
	first, second := &node{Node: w.Start(t, "a", homeRegion, config), world: w}, &node{Node: w.Start(t, "b", homeRegion, config), world: w}
	a, b := first.reader(), second.reader()
	for i := 0; second.status().Cache.L2Hits == 0; i++ { // a busy machine makes L2 too slow to ask
		if i == 100 {
			t.Fatal("no result came from L2")
		}
		value := strconv.Itoa(i)
		a.Exec(t, write(value))
		a.awaitHit(value)
		b.awaitHit(value)
	}
}

func TestAWriterThatLeavesEndsNoOtherResults(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two(caching)
	r, writer := edge.reader(), edge.client()
	writer.Exec(t, "CREATE TABLE other(id int)")
	r.awaitHit("a")
	writer.Exec(t, "INSERT INTO other VALUES (1)")
	writer.Close()
	rig.Eventually(t, "the writer to leave", func() bool { return home.status().Clients == 1 })
	r.Exec(t, "SELECT pg_sleep(0.1)") // whatever home had to say has come by now
	r.want("a", "hit")
}
