package cache

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// These tests drive stores without a daemon, to order events that a client cannot.

var hour = cachestore.Freshness{MaxAge: time.Hour}

// node is a store with one space. Its entries are named by the one table they read.
type node struct {
	*cachestore.Space
	t        *testing.T
	store    *cachestore.Store
	warnings atomic.Int32
}

func openNode(t *testing.T, url, stateDir string) *node {
	t.Helper()
	store, err := cachestore.Open(cachestore.Options{Memory: 64 << 20, MaxResult: 4 << 20, Valkey: url, StateDir: stateDir})
	rig.Must(t, err)
	t.Cleanup(store.Close)
	n := &node{t: t, store: store}
	n.resume()
	return n
}

func (n *node) resume() {
	n.Space = n.store.Space(cachestore.SpaceOptions{
		Project: "shop", Source: "db", OnInvalidate: func([]uint64, bool) { n.warnings.Add(1) },
	})
}

func (n *node) await(state string) *node {
	n.t.Helper()
	rig.Eventually(n.t, "L2 to be "+state, func() bool { return n.store.Status().L2 == state })
	return n
}

func (n *node) key(table uint64) cachestore.Key { return n.Key(fmt.Sprint(table)) }

func (n *node) local(table uint64) string { return string(n.Get(nil, n.key(table), hour).Result) }

func (n *node) begin(table uint64) *cachestore.Entry { return n.Begin(n.key(table), []uint64{table}) }

func (n *node) shared(table uint64) string { return string(n.begin(table).Fetch(hour, false).Result) }

// share stores a result until it can be read from L2, which a busy machine may
// make the store do without at first.
func (n *node) share(table uint64, result string) {
	n.t.Helper()
	rig.Eventually(n.t, "a result to reach L2", func() bool {
		e := n.begin(table)
		if string(e.Fetch(hour, false).Result) == result {
			return true
		}
		e.Put([]byte(result), hour)
		return false
	})
}

func (n *node) awaitShared(table uint64, result string) {
	n.t.Helper()
	rig.Eventually(n.t, "a hit in L2", func() bool { return n.shared(table) == result })
}

func checkSharing(t *testing.T, url string) {
	t.Helper()
	rig.Must(t, cachestore.Ping(t.Context(), url))
	a, b := openNode(t, url, "").await("up"), openNode(t, url, "").await("up")
	large := strings.Repeat("row ", 100_000)
	for table := uint64(1); table <= 12; table++ {
		a.share(table, large)
		b.awaitShared(table, large)
	}
	warnings := b.warnings.Load()

	a.Invalidate([]uint64{1}, false)
	if a.local(1) != "" || a.shared(1) != "" {
		t.Error("the writer's node still has the entry")
	}
	rig.Eventually(t, "the other node to follow", func() bool { return b.local(1) == "" })
	if b.warnings.Load() == warnings || b.shared(1) != "" || b.local(2) != large {
		t.Error("the other node was not warned, or ended the wrong entries")
	}

	a.store.Purge(t.Context(), "shop")
	rig.Eventually(t, "the purge to arrive", func() bool { return b.local(2) == "" })
	if b.shared(2) != "" {
		t.Error("a purged entry is in L2")
	}
}

func TestStoresShareOneServer(t *testing.T) {
	t.Parallel()
	checkSharing(t, "redis://:pw@"+rig.StartRedis(t, "--requirepass", "pw").Addr+"/3")
}

func TestStoresShareACluster(t *testing.T) {
	t.Parallel()
	servers, url := startCluster(t)
	checkSharing(t, url)
	for i, r := range servers {
		if entries(t, r) == 0 {
			t.Errorf("server %d holds no entry", i)
		}
	}
}

func TestStoresShareOverTLS(t *testing.T) {
	t.Parallel()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	rig.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	rig.Must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	rig.Must(t, err)
	file := filepath.Join(t.TempDir(), "server.pem")
	rig.Must(t, os.WriteFile(file, bytes.Join([][]byte{
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	}, nil), 0o600))

	addr := rig.FreeAddr(t)
	r := rig.StartRedis(t, "--tls-port", port(addr), "--tls-cert-file", file, "--tls-key-file", file, "--tls-auth-clients", "no")
	r.AwaitListener(t, addr)
	if err := cachestore.Ping(t.Context(), "rediss://"+addr); err == nil {
		t.Error("an unknown certificate was trusted")
	}
	checkSharing(t, "rediss://"+addr+"?ca_file="+file)
}

func TestStoresFollowASentinel(t *testing.T) {
	t.Parallel()
	master := rig.StartRedis(t, "--repl-diskless-sync-delay", "0")
	standby := rig.StartRedis(t, "--replicaof", "127.0.0.1", port(master.Addr))
	rig.Eventually(t, "replication", func() bool { return strings.Contains(redis(t, master, "INFO", "replication"), "state=online") })
	addr, file := rig.FreeAddr(t), filepath.Join(t.TempDir(), "sentinel.conf")
	settings := fmt.Sprintf("bind 127.0.0.1\nport %s\nsentinel monitor main 127.0.0.1 %s 1\n", port(addr), port(master.Addr))
	rig.Must(t, os.WriteFile(file, []byte(settings), 0o600))
	sentinel := &rig.Redis{Process: rig.Spawn(t, exec.Command("redis-server", file, "--sentinel")), Addr: addr}
	sentinel.AwaitListener(t, addr)
	url := "redis://" + addr + "?master_set=main"
	checkSharing(t, url)

	n := openNode(t, url, "")
	n.share(20, "before")
	rig.Eventually(t, "a failover", func() bool { return redis(t, sentinel, "SENTINEL", "FAILOVER", "main") == "OK" })
	sentinel.AwaitLog(t, "+switch-master")
	master.Kill(t)
	n.share(21, "after")
	if n.shared(20) != "" || entries(t, standby) == 0 {
		t.Error("the new master was not used, or what it copied was trusted")
	}
}

func TestL2EntryKeepsItsAge(t *testing.T) {
	t.Parallel()
	url := rig.StartRedis(t).URL()
	openNode(t, url, "").share(1, "rows")
	b, brief := openNode(t, url, ""), cachestore.Freshness{MaxAge: 50 * time.Millisecond, SWR: time.Hour}
	rig.Eventually(t, "the entry to go stale", func() bool { return b.begin(1).Fetch(brief, false).State == cachestore.Stale })
	if b.Get(nil, b.key(1), brief).State != cachestore.Stale || b.begin(1).Fetch(brief, true).State != cachestore.Miss {
		t.Error("a stale entry became fresh in L1, or satisfied a refresh")
	}
}

func TestFillThatBeganBeforeAnotherNodesWriteStaysOutOfL2(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t)
	path := rig.NewProxy(t, r.Addr)
	a, b := openNode(t, r.URL(), "").await("up"), openNode(t, "redis://"+path.Addr, "").await("up")
	b.share(2, "warm")
	early := b.begin(1)
	early.Fetch(hour, false)
	path.BlackHole()
	a.Invalidate([]uint64{1}, false)
	a.shared(1)
	early.Put([]byte("old"), hour)
	path.Heal(t)
	b.share(3, "behind it")
	if got := a.shared(1); got != "" {
		t.Errorf("L2 gave %q", got)
	}
}

func TestInvalidationThatL2MissedIsMadeGood(t *testing.T) {
	t.Parallel()
	for _, then := range []string{"running", "parked", "restarted"} {
		t.Run(then, func(t *testing.T) {
			t.Parallel()
			r, dir := rig.StartRedis(t), t.TempDir()
			path := rig.NewProxy(t, r.Addr)
			a, b := openNode(t, "redis://"+path.Addr, dir), openNode(t, r.URL(), "")
			a.share(1, "old")
			b.awaitShared(1, "old")

			path.Refuse()
			a.await("down").Invalidate([]uint64{1}, false)
			switch then {
			case "parked":
				a.Close()
				a.resume()
			case "restarted":
				a.store.Close()
				a = openNode(t, "redis://"+path.Addr, dir)
			}
			path.Heal(t)
			if a.await("up").shared(1) != "" {
				t.Error("the entry was revived")
			}
			rig.Eventually(t, "the other node to follow", func() bool { return b.local(1) == "" })
			rig.Eventually(t, "the note of the debt to go", func() bool {
				notes, _ := filepath.Glob(filepath.Join(dir, "*", "*"))
				return len(notes) == 0
			})
		})
	}
}

func TestNodeThatMissedAnInvalidationDropsItsEntries(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t)
	path := rig.NewProxy(t, r.Addr)
	a, b := openNode(t, r.URL(), "").await("up"), openNode(t, "redis://"+path.Addr, "")
	b.share(1, "old")
	path.Refuse()
	b.await("down")
	a.Invalidate([]uint64{1}, false)
	a.store.Close()
	path.Heal(t)
	if b.await("up").local(1) != "" || b.shared(1) != "" {
		t.Error("the entry outlived the gap")
	}
}

func TestSnapshotOfL2RevivesNothing(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t, "--dir", t.TempDir())
	a := openNode(t, r.URL(), "")
	a.share(1, "old")
	redis(t, r, "SAVE")
	a.Invalidate([]uint64{1}, false)
	a.store.Close()
	r.Kill(t)
	r.Start(t)
	awaitEntries(t, 1, r)
	if openNode(t, r.URL(), "").await("up").shared(1) != "" {
		t.Error("the entry came back with the snapshot")
	}
}

func TestFullL2StillTakesInvalidations(t *testing.T) {
	t.Parallel()
	r := rig.StartRedis(t)
	a, b := openNode(t, r.URL(), ""), openNode(t, r.URL(), "")
	a.share(1, "old")
	b.awaitShared(1, "old")
	redis(t, r, "CONFIG", "SET", "maxmemory", "1")
	a.Invalidate([]uint64{1}, false)
	rig.Eventually(t, "the other node to follow", func() bool { return b.local(1) == "" })
	redis(t, r, "CONFIG", "SET", "maxmemory", "0")
	if b.shared(1) != "" {
		t.Error("the entry is still in L2")
	}
}

func TestOneHungServerOfAClusterIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	servers, url := startCluster(t)
	n := openNode(t, url, "").await("up")
	servers[1].Signal(t, syscall.SIGSTOP)
	table := uint64(0)
	rig.Eventually(t, "the store to stop asking", func() bool {
		table++
		return n.shared(table) == "" && !n.begin(table).Shared()
	})
	servers[1].Signal(t, syscall.SIGCONT)
	n.share(1, "rows")
}
