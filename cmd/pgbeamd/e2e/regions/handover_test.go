package regions_test

import (
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// handOver returns when new connections reach the successor.
func (n *node) handOver() {
	n.world.t.Helper()
	n.Signal(n.world.t, syscall.SIGUSR2)
	n.AwaitLog(n.world.t, "handed over")
}

func TestACommitThroughAHomeThatHandedOverIsNotMissed(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two(caching)
	r, old := edge.reader(), home.client()
	r.awaitHit("a")
	old.Exec(t, "BEGIN; "+write("b"))
	home.handOver()
	rig.Eventually(t, "the edge to follow the successor", func() bool {
		_, outcome := r.read()
		return outcome == "bypass reason=handover"
	})
	old.Exec(t, "COMMIT")
	r.want("b", "")
	home.Wait(t)
	r.awaitHit("b")
	edge.wantNeverConnected()
}

func TestAnEdgeThatHasYetToReachTheSuccessorMissesNoCommit(t *testing.T) {
	w := newWorld(t)
	home, edge := w.two(caching)
	r := edge.reader()
	r.awaitHit("a")
	w.Path(edge.Node, home.Node).Retarget(rig.FreeAddr(t)) // the link to the old process stays
	home.handOver()
	home.client().Exec(t, write("b"))
	r.Exec(t, "SELECT pg_sleep(0.1)") // whatever home had to say has come by now
	r.want("b", "bypass")
}

func TestANodeThatNeverMetTheOldProcessMissesNoCommit(t *testing.T) {
	w := newWorld(t)
	first := w.add("home-1", homeRegion, caching)
	old := first.client()
	old.Exec(t, "BEGIN; "+write("b"))
	first.handOver()
	second, edge := w.add("home-2", homeRegion, caching), w.add("eu", "eu", caching)
	w.Path(edge.Node, first.Node).Refuse()
	edge.AwaitPeer(t, first.Name, "down")
	readers := []reader{second.reader(), edge.reader()}
	for _, r := range readers {
		r.want("a", "")
		r.want("a", "")
	}
	old.Exec(t, "COMMIT")
	for _, r := range readers {
		r.want("b", "")
	}
	first.Wait(t)
	for _, r := range readers {
		r.awaitHit("b")
	}
}
