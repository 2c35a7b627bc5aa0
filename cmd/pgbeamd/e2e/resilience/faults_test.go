package resilience

import (
	"fmt"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// A fault takes a server away, and returns how to bring it back.
type fault func(t *testing.T, s *server) (mend func())

func stop(t *testing.T, s *server) func() {
	rig.Must(t, s.Stop(t.Context()))
	return func() { rig.Must(t, s.Start(t.Context())) }
}

func kill(t *testing.T, s *server) func() {
	signal(s.freeze(t), syscall.SIGKILL)
	return func() {
		rig.Eventually(t, "the server to start again", func() bool { return s.Start(t.Context()) == nil })
	}
}

func hang(t *testing.T, s *server) func() {
	pids := s.freeze(t)
	return func() { signal(pids, syscall.SIGCONT) }
}

func blackHole(t *testing.T, s *server) func() {
	s.network.BlackHole()
	return func() { s.network.Heal(t) }
}

// together runs a scenario for each fault, all at once whatever -parallel says:
// they spend their time waiting for timeouts and cooldowns.
func together(t *testing.T, faults map[string]fault, scenario func(*testing.T, fault)) {
	var running sync.WaitGroup
	for name, cause := range faults {
		running.Go(func() { t.Run(name, func(t *testing.T) { scenario(t, cause) }) })
	}
	running.Wait()
}

func TestEachServerIsLostInTurn(t *testing.T) {
	t.Parallel()
	together(t, map[string]fault{"stop": stop, "kill": kill, "hang": hang, "black hole": blackHole}, loseEach)
}

// loseEach sets no query_timeout, so only the health checks can free a client.
func loseEach(t *testing.T, cause fault) {
	f := newFleet(t, 2, loadSchema).serve(t, quickChecks+"auto_read_routing = true")
	l := f.startLoad(t)
	for i := range f.replicas {
		loseReplica(t, l, i, cause)
	}
	losePrimary(t, l, cause)
	l.stop()
	l.checkCommits(t, f.primary)
	for _, r := range l.since(time.Time{}) {
		if r.missed {
			t.Errorf("a client did not read its own write: %+v", r)
		}
	}
}

func loseReplica(t *testing.T, l *load, i int, cause fault) {
	f := l.fleet
	for _, s := range f.replicas {
		l.awaitService(t, s, false)
	}
	lost := time.Now()
	mend := cause(t, f.replicas[i])
	f.awaitReplica(t, i, "banned")
	banned := time.Now()
	l.awaitEveryWorker(t)
	l.awaitService(t, f.replicas[1-i], false)
	mend()
	l.awaitService(t, f.replicas[i], false)

	for _, r := range l.since(lost) {
		if r.err != nil && (r.write || r.began.After(banned)) {
			t.Errorf("a request that was not sent to replica %d failed: %+v", i, r)
		}
	}
}

func losePrimary(t *testing.T, l *load, cause fault) {
	f := l.fleet
	mend := cause(t, f.primary)
	f.awaitBreaker(t, "open")
	l.awaitEveryWorker(t)
	mend()
	l.awaitService(t, f.primary, true)
	back := time.Now()
	for _, s := range f.replicas {
		l.awaitService(t, s, false)
	}
	l.awaitEveryWorker(t)
	for _, r := range l.since(back) {
		if r.err != nil {
			t.Errorf("a request failed after the primary was back: %+v", r)
		}
	}
}

func TestAPromotedReplicaTakesOver(t *testing.T) {
	t.Parallel()
	together(t, map[string]fault{"kill": kill, "black hole": blackHole}, failOver)
}

func failOver(t *testing.T, cause fault) {
	f := newFleet(t, 2, loadSchema)
	heir, other := f.replicas[0], f.replicas[1]
	l := f.serve(t, quickChecks+"auto_read_routing = true", other, heir).startLoad(t)
	l.awaitService(t, f.primary, true)
	l.awaitService(t, heir, false)

	// The other replica must not get ahead of the heir, or it could not follow it.
	repoint(t, other, heir)
	rig.Eventually(t, "pgbench's writes to be replayed", func() bool {
		return heir.Value(t, f.database, "SELECT count(*) FROM noise") != "0"
	})
	mend := cause(t, f.primary)
	rig.Must(t, heir.Promote(t.Context()))
	l.awaitService(t, heir, true)
	l.awaitEveryWorker(t)
	l.awaitService(t, other, false)
	f.awaitReplica(t, 0, "unknown")

	// The old primary comes back, writable, and gets nothing.
	mend()
	back := time.Now()
	l.awaitEveryWorker(t)
	l.stop()
	for _, r := range l.since(back) {
		if r.port == fmt.Sprint(f.primary.Port) {
			t.Errorf("the old primary answered: %+v", r)
		}
	}
	l.checkCommits(t, f.primary)
	l.checkCommits(t, heir)
}

func repoint(t *testing.T, replica, source *server) {
	replica.SQL(t, "postgres", fmt.Sprintf("ALTER SYSTEM SET primary_conninfo = 'host=127.0.0.1 port=%d user=postgres'", source.Port))
	replica.SQL(t, "postgres", "ALTER SYSTEM SET wal_retrieve_retry_interval = '100ms'")
	replica.SQL(t, "postgres", "SELECT pg_reload_conf()")
	rig.Eventually(t, "the replica to follow its new source", func() bool {
		return source.Value(t, "postgres", "SELECT count(*) FROM pg_stat_replication") == "1"
	})
}
