package soak

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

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

func (w *world) adminFaults(t *testing.T) []fault {
	random := seeded(2)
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
