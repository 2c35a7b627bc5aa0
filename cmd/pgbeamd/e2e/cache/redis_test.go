package cache

import (
	"net"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func port(addr string) string {
	_, p, _ := net.SplitHostPort(addr)
	return p
}

// redis runs one command, and returns its output.
func redis(t *testing.T, r *rig.Redis, command ...string) string {
	t.Helper()
	return strings.TrimSpace(rig.Run(t, "redis-cli", append([]string{"-p", port(r.Addr)}, command...)...))
}

// entries counts the results that the servers hold.
func entries(t *testing.T, servers ...*rig.Redis) (n int) {
	t.Helper()
	for _, r := range servers {
		n += len(strings.Fields(redis(t, r, "KEYS", "pgbeam:1:entry:*")))
	}
	return n
}

func awaitEntries(t *testing.T, n int, servers ...*rig.Redis) {
	t.Helper()
	rig.Eventually(t, "results to reach L2", func() bool { return entries(t, servers...) >= n })
}

// startCluster starts three servers that share the slots, and returns a URL too.
func startCluster(t *testing.T) ([]*rig.Redis, string) {
	t.Helper()
	var servers []*rig.Redis
	var addrs []string
	for _, slots := range [][2]string{{"0", "5460"}, {"5461", "10922"}, {"10923", "16383"}} {
		bus := port(rig.FreeAddr(t))
		r := rig.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus)
		redis(t, r, "CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1])
		for _, earlier := range servers {
			redis(t, earlier, "CLUSTER", "MEET", "127.0.0.1", port(r.Addr), bus)
		}
		servers, addrs = append(servers, r), append(addrs, r.Addr)
	}
	for _, r := range servers {
		rig.Eventually(t, "the cluster to form", func() bool {
			return strings.Contains(redis(t, r, "CLUSTER", "INFO"), "cluster_state:ok")
		})
	}
	return servers, "redis://" + strings.Join(addrs, ",")
}
