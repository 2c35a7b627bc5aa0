// Package cases plays every case in testdata/cases straight against PostgreSQL
// and through a lone daemon or an edge, and expects the same messages.
package cases

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig/conversation"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

var (
	files       = flag.String("files", filepath.Join(rig.Root(), "testdata/cases/*.txt"), "the case files, as a pattern")
	wait        = flag.Duration("wait", 20*time.Second, "how long a client waits for a message")
	transcripts = flag.Bool("transcripts", false, "log both transcripts of each case")
	roundTrip   = flag.Duration("round-trip", time.Millisecond, "the round trip between an edge and its home node")
)

// front starts the daemons for a project, and returns the address for its clients.
type front func(t *testing.T, id, upstream, settings string) string

func TestCases(t *testing.T) {
	checkAll(t, func(t *testing.T, id, upstream, settings string) string {
		return rig.Start(t, rig.Project(id, upstream, settings)).Addr
	})
}

func TestThroughAnEdge(t *testing.T) {
	checkAll(t, func(t *testing.T, id, upstream, settings string) string {
		_, edge := rig.StartEdge(t, *roundTrip, id, upstream, settings)
		return edge.Addr
	})
}

func checkAll(t *testing.T, start front) {
	paths, err := filepath.Glob(*files)
	if err != nil || paths == nil {
		t.Fatalf("no file matches %s", *files)
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		rig.Must(t, err)
		cases, err := conversation.Parse(string(text))
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		for _, c := range cases {
			t.Run(strings.TrimSuffix(filepath.Base(path), ".txt")+"/"+c.Name, func(t *testing.T) {
				t.Parallel()
				check(t, start, c)
			})
		}
	}
}

// A case that sleeps assumes that something happens meanwhile. On a busy machine
// it may not, so such a case gets another try with longer sleeps.
func check(t *testing.T, start front, c conversation.Case) {
	problem := compare(t, start, c, 0)
	if problem != "" && slices.ContainsFunc(c.Lines, func(line string) bool { return strings.HasPrefix(line, "sleep ") }) {
		t.Logf("trying again with longer sleeps:\n%s", problem)
		problem = compare(t, start, c, 7)
	}
	if problem != "" {
		t.Errorf("\n%s", problem)
	}
}

func compare(t *testing.T, start front, c conversation.Case, slowdown int) string {
	primary, settings := localpg.Shared(t), c.Settings()
	if c.Has("replica") {
		primary = localpg.Private(t, localpg.Options{}) // the case may pause replay for the whole cluster
	}
	direct, proxied := primary.Database(t, conversation.Schema), primary.Database(t, conversation.Schema)
	var replica *localpg.Cluster
	if c.Has("replica") {
		replica = primary.Replica(t)
		settings += conversation.ReplicaSettings(replica.URL("", proxied))
	} else {
		t.Cleanup(func() { // all the cases' databases together would take gigabytes
			primary.SQL(t, "postgres", "DROP DATABASE "+direct+" (FORCE)")
			primary.SQL(t, "postgres", "DROP DATABASE "+proxied+" (FORCE)")
		})
	}
	player := func(addr, database string) *conversation.Player {
		return &conversation.Player{
			Addr: addr, Database: database, Primary: primary, Replica: replica,
			Timeout: *wait, Slowdown: slowdown, Async: c.Has("async"),
		}
	}

	want := player(primary.Addr(), direct)
	if err := want.Play(c.Lines); err != nil {
		return fmt.Sprintf("the case does not finish on PostgreSQL itself: %v", err)
	}
	if replica != nil {
		catchUp(t, primary, replica)
	}
	got := player(start(t, proxied, primary.URL("", proxied), settings), proxied)
	got.Model = want
	_ = got.Play(c.Lines) // the transcript tells of a failure
	if *transcripts {
		t.Logf("PostgreSQL:\n%s\npgbeamd:\n%s", want.Transcript, got.Transcript)
	}
	return conversation.Difference(want.Transcript, got.Transcript)
}

func catchUp(t *testing.T, primary, replica *localpg.Cluster) {
	replica.SQL(t, "postgres", "SELECT pg_wal_replay_resume()")
	position := primary.Value(t, "postgres", "SELECT pg_current_wal_flush_lsn()")
	rig.Eventually(t, "the replica to catch up", func() bool {
		return replica.Value(t, "postgres", "SELECT pg_last_wal_replay_lsn() >= '"+position+"'") == "t"
	})
}
