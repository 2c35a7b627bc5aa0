package generated

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig/conversation"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A side is one of the two equal databases that a conversation is played on.
type side struct {
	addr, database string
	keeper         *rig.Client // resets it; nil where a lasting client might hold a server
}

// An arena plays conversation after conversation on one pair of databases. The
// daemon and its servers live on, so what one conversation leaks the next finds.
type arena struct {
	t               *testing.T
	pg              *localpg.Cluster
	variant         conversation.Case // only its options count
	direct, proxied side
	daemons         []*rig.Daemon // the last takes the clients; none if both sides are PostgreSQL
	schemaChanged   bool
	spares          conversation.Spares // for the direct side
}

// newCluster asks for no password, which makes a login several times cheaper.
func newCluster(t *testing.T) *localpg.Cluster {
	return localpg.Private(t, localpg.Options{
		HBA:      []string{"host all all 127.0.0.1/32 trust"},
		Settings: map[string]string{"log_min_messages": "log", "wal_level": "replica", "max_connections": "60", "shared_buffers": "32MB", "full_page_writes": "off"},
	})
}

func newArena(t *testing.T, options string) *arena {
	pg := newCluster(t)
	cases, err := conversation.Parse("case variant async " + options)
	rig.Must(t, err)
	direct := pg.Database(t)
	return &arena{
		t: t, pg: pg, variant: cases[0], schemaChanged: true, spares: make(conversation.Spares, 4),
		direct:  side{pg.Addr(), direct, rig.Connect(t, pg.Addr(), direct)},
		proxied: side{pg.Addr(), pg.Database(t), nil},
	}
}

func (a *arena) startDaemon() {
	database, settings := a.proxied.database, a.variant.Settings()
	if a.variant.Has("replica") {
		settings += conversation.ReplicaSettings(a.pg.Replica(a.t).URL("", database))
	}
	if *edge > 0 {
		home, edge := rig.StartEdge(a.t, *edge, database, a.pg.URL("", database), settings)
		a.daemons = []*rig.Daemon{home.Daemon, edge.Daemon}
	} else {
		a.daemons = []*rig.Daemon{rig.Start(a.t, rig.Project(database, a.pg.URL("", database), settings))}
	}
	a.proxied.addr = a.daemons[len(a.daemons)-1].Addr
}

// restart makes the daemon forget all earlier conversations.
func (a *arena) restart() {
	for _, d := range a.daemons {
		d.Kill(a.t)
		d.Start(a.t)
	}
}

// reset goes through the daemon on its side, as a cache must hear of it.
func (a *arena) reset(s side) error {
	sql := resetRows
	if a.schemaChanged {
		sql = dropFixtures + ";" + conversation.Schema
		for _, f := range fixtures {
			sql += ";" + f.sql
		}
	}
	c := s.keeper
	if c == nil {
		var err error
		if c, err = rig.Dial(s.addr, s.database); err != nil {
			return err
		}
		defer c.Close()
	}
	_, err := c.Query(awaitLocks + ";" + sql)
	return err
}

// An outcome is a conversation as it was played.
type outcome struct {
	steps      []step
	lines      []string
	difference string
}

// play takes steps from next until it has no more, and leaves out those that the
// referee forbids. Then it plays the same lines on the other side.
func (a *arena) play(next func(*referee) (step, bool)) outcome {
	pool, err := strconv.Atoi(a.variant.Options["pool"])
	rig.Must(a.t, err)
	r := &referee{pool: pool, sessionMode: a.variant.Options["mode"] == "session", clients: map[string]*standing{}}
	want, got := a.player(a.direct), a.player(a.proxied)
	want.Timeout, want.Spares, got.Model = rig.Patience, a.spares, want
	defer want.Close()
	rig.Must(a.t, a.reset(a.direct))

	var o outcome
	take := func(s step) {
		line := s.line(r.isOpen(s.client))
		seen, err := want.Line(line)
		o.steps, o.lines = append(o.steps, s), append(o.lines, line)
		if err != nil {
			a.t.Fatalf("this does not finish on PostgreSQL itself: %v\n%s\n%.2000s", err, strings.Join(o.lines, "\n"), a.pg.Log())
		}
		r.observe(s, seen)
	}
	for s, ok := next(r); ok; s, ok = next(r) {
		if r.allows(s) {
			take(s)
		}
	}
	for _, s := range r.closing() {
		take(s)
	}
	rig.Must(a.t, want.Finish())

	if err := a.reset(a.proxied); err != nil {
		o.difference, a.schemaChanged = "resetting the database failed: "+err.Error(), true
		return o
	}
	_ = got.Play(o.lines) // the transcript tells of a failure
	excuse(want.Transcript, got.Transcript)
	o.difference = conversation.Difference(want.Transcript, got.Transcript)
	a.schemaChanged = o.difference != "" || slices.ContainsFunc(o.steps, step.changesSchema)
	return o
}

// excuse hides a known difference. A Bind with the wrong number of parameters, for
// a statement that would not parse now either, may fail for the second reason.
func excuse(want, got conversation.Transcript) {
	for i := range min(len(want), len(got)) {
		if strings.HasPrefix(want[i].Seen, "E ERROR 08P01 bind message supplies") && strings.HasPrefix(got[i].Seen, "E ERROR") {
			got[i].Seen = want[i].Seen
		}
	}
}

func (a *arena) player(s side) *conversation.Player {
	return &conversation.Player{Addr: s.addr, Database: s.database, Primary: a.pg, Timeout: *wait, Async: true}
}

func (a *arena) generate(seed uint64) outcome {
	g := newGenerator(seed, strings.Split(*without, ","))
	proposals := 15 + g.IntN(45)
	return a.play(func(r *referee) (step, bool) {
		proposals--
		return g.next(r), proposals >= 0
	})
}

// replay plays steps on a daemon that has seen nothing else.
func (a *arena) replay(steps []step) outcome {
	a.restart()
	return a.play(func(*referee) (s step, ok bool) {
		if ok = len(steps) > 0; ok {
			s, steps = steps[0], steps[1:]
		}
		return s, ok
	})
}

// asCase writes an outcome as a case that stands alone.
func (a *arena) asCase(name string, o outcome) conversation.Case {
	c := conversation.Case{Name: name, Options: a.variant.Options}
	text := strings.Join(o.lines, "\n")
	for _, f := range fixtures {
		if strings.Contains(text, f.word) {
			c.Lines = append(c.Lines, "Z: "+f.sql)
		}
	}
	if c.Lines != nil {
		c.Lines = append(c.Lines, "Z close")
	}
	c.Lines = append(c.Lines, o.lines...)
	return c
}
