package soak

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// A fault is something that goes wrong for a while. Two faults with one target
// never overlap.
type fault struct {
	target, name string
	begin        func() (end func())
}

// suffer deals faults from a shuffled deck, two at a time, and expects every node
// to recover after each pair. A restart would hide a node's leaks, so the second
// half of the time has none.
func (w *world) suffer(t *testing.T, random *rand.Rand, duration time.Duration) {
	lasting := slices.Concat(w.databaseFaults(t), w.redisFaults(t), w.nodeFaults(t), w.adminFaults(t, random), w.clientFaults(t))
	caused := 0
	for _, faults := range [][]fault{append(w.restarts(t), lasting...), lasting} {
		var deck []fault
		for end := time.Now().Add(duration / 2); time.Now().Before(end) && !t.Failed(); caused += 2 {
			second := slices.IndexFunc(deck, func(f fault) bool { return f.target != deck[0].target })
			for second < 0 {
				for _, i := range random.Perm(len(faults)) {
					deck = append(deck, faults[i])
				}
				second = slices.IndexFunc(deck, func(f fault) bool { return f.target != deck[0].target })
			}
			w.endure(t, random, deck[0], deck[second])
			deck = slices.Delete(deck, second, second+1)[1:]
		}
	}
	t.Logf("%d faults", caused)
}

func (w *world) endure(t *testing.T, random *rand.Rand, a, b fault) {
	pause := func(most time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(most)))) }
	t.Logf("%s %s; %s", clock(), a.name, b.name)
	endA := a.begin()
	pause(time.Second)
	endB := b.begin()
	pause(4 * time.Second)
	endA()
	pause(time.Second)
	endB()
	w.awaitService(t)
	pause(2 * time.Second)
}

// once is a fault that is over as soon as it has happened.
func once(target, name string, happen func()) fault {
	return fault{target, name, func() func() {
		happen()
		return func() {}
	}}
}

func during(target, name string, begin, end func()) fault {
	return fault{target, name, func() func() {
		begin()
		return end
	}}
}

func (w *world) databaseFaults(t *testing.T) []fault {
	var faults []fault
	for _, name := range []string{"primary", "replica"} {
		h := map[string]host{"primary": w.primary, "replica": w.replica}[name]
		start, heal := func() { rig.Must(t, h.Start(t.Context())) }, func() { h.path.Heal(t) }
		faults = append(faults,
			during(name, "the "+name+" crashes", func() { rig.Must(t, h.Crash(t.Context())) }, start),
			during(name, "the "+name+" hangs", h.path.BlackHole, heal),
			once(name, "connections to the "+name+" are cut", h.path.Cut),
			once(name, "backends of the "+name+" are terminated", func() {
				h.SQL(t, "postgres", "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '"+w.database+"'")
			}))
	}
	return append(faults, during("replica", "the replica lags",
		func() { w.replica.SQL(t, "postgres", "SELECT pg_wal_replay_pause()") },
		func() { w.replica.SQL(t, "postgres", "SELECT pg_wal_replay_resume()") }))
}

func (w *world) redisFaults(t *testing.T) []fault {
	var faults []fault
	for _, region := range []string{home, away} {
		r, name := w.redis[region], "Redis in "+region
		faults = append(faults,
			during(name, name+" is killed", func() { r.Kill(t) }, func() { r.Start(t) }),
			during(name, name+" hangs", func() { r.Signal(t, syscall.SIGSTOP) }, func() { r.Signal(t, syscall.SIGCONT) }))
	}
	return faults
}

func (w *world) restarts(t *testing.T) []fault {
	var faults []fault
	for _, n := range w.mesh.Nodes {
		start := func() {
			keepLog(t, n)
			n.Start(t)
			n.AwaitListener(t, n.AdminAddr)
		}
		faults = append(faults,
			during("nodes", n.Name+" is killed", func() { n.Kill(t) }, start),
			during("nodes", n.Name+" is stopped", func() { n.Stop(t) }, start))
	}
	return faults
}

func (w *world) nodeFaults(t *testing.T) []fault {
	var faults []fault
	var ocean []*rig.Proxy
	for _, n := range w.mesh.Nodes {
		faults = append(faults, during("nodes", n.Name+" hangs",
			func() { n.Signal(t, syscall.SIGSTOP) }, func() { n.Signal(t, syscall.SIGCONT) }))
		if n != w.edge {
			ocean = append(ocean, w.mesh.Path(w.edge, n))
		}
	}
	each := func(act func(*rig.Proxy)) func() {
		return func() {
			for _, path := range ocean {
				act(path)
			}
		}
	}
	heal := each(func(path *rig.Proxy) { path.Heal(t) })
	return append(faults,
		during("ocean", "the way between the regions hangs", each((*rig.Proxy).BlackHole), heal),
		during("ocean", "the way between the regions is down", each((*rig.Proxy).Refuse), heal))
}

func (w *world) adminFaults(t *testing.T, random *rand.Rand) []fault {
	everywhere := func(method, path string) func() {
		return func() {
			for _, n := range w.mesh.Nodes {
				n.Admin(t, method, path, nil)
			}
		}
	}
	reload := once("nodes", "the settings are reloaded", func() {
		w.settings = fmt.Sprintf("pool_size = %d\nauto_read_routing = %t\ncache.invalidate = %q\nauth = %q",
			3+random.IntN(6), random.IntN(4) > 0,
			[]string{"writes", "stream"}[random.IntN(2)], []string{"forward", "scram"}[random.IntN(2)])
		t.Logf("%q", w.settings)
		for _, n := range w.mesh.Nodes {
			n.Configure(t, w.config(n.Region))
		}
		everywhere("POST", "/v1/reload")()
	})
	const path = "/v1/projects/" + project
	return []fault{
		reload, reload, reload,
		once("nodes", "the servers are replaced", everywhere("POST", path+"/reconnect")),
		once("nodes", "the cache is purged", everywhere("DELETE", path+"/cache")),
	}
}

// clientFaults are clients that stop at a bad moment on every node, and are later
// killed. What they began must never commit.
func (w *world) clientFaults(t *testing.T) []fault {
	stall := func(name string, act func(*rig.Client)) fault {
		return fault{"clients", "clients hang " + name, func() func() {
			over := make(chan struct{})
			for _, n := range w.mesh.Nodes {
				go func() {
					if c, err := rig.Dial(n.Addr, project); err == nil { // another fault may be in the way
						defer c.Close()
						act(c)
						<-over
					}
				}()
			}
			return func() { close(over) }
		}}
	}
	send := func(messages string) func(*rig.Client) {
		return func(c *rig.Client) { _ = c.Send(messages) }
	}
	const forge = `Q "BEGIN; SET app.mark = 'forged'; UPDATE accounts SET balance = 0 WHERE id = 1"`
	return []fault{
		stall("in a transaction", send(forge)),
		stall("in a large result", send(`Q "SELECT repeat('x', 1000) FROM generate_series(1, 50000)"`)),
		stall("in COPY", send(`Q "COPY transfers FROM STDIN CSV" | d forged,0,1,2,3`)),
		stall("in a message", func(c *rig.Client) { _ = c.Write(rig.Frame('Q', "DELETE FROM accounts\x00")[:25]) }),
		stall("after a cancel", func(c *rig.Client) {
			_ = c.Send(`Q "SELECT pg_sleep(600)"`)
			time.Sleep(100 * time.Millisecond)
			_ = c.Cancel()
		}),
	}
}
