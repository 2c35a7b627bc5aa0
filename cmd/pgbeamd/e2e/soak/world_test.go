package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	project = "bank"
	home    = "east"
	away    = "west"
)

// A world is the servers: a primary and its replica, two nodes beside them, one
// node far away, and a Redis in each region.
type world struct {
	primary, replica host
	database         string
	redis            map[string]*rig.Redis
	mesh             *rig.Mesh
	edge             *rig.Node
	settings         string // the part of the project's table that reloads change
}

// A host is a PostgreSQL and the nodes' way to it.
type host struct {
	*localpg.Cluster
	path *rig.Proxy
}

func newWorld(t *testing.T) *world {
	primary := localpg.Private(t, localpg.Options{Settings: map[string]string{"autovacuum": "on"}})
	w := &world{
		primary:  host{primary, rig.NewProxy(t, primary.Addr())},
		database: primary.Database(t, schema()),
		redis:    map[string]*rig.Redis{home: rig.StartRedis(t), away: rig.StartRedis(t)},
		mesh:     rig.NewMesh(t, 10*time.Millisecond),
		settings: "pool_size = 4\nauto_read_routing = true",
	}
	replica := primary.Replica(t)
	w.replica = host{replica, rig.NewProxy(t, replica.Addr())}
	w.mesh.Start(t, "east-1", home, w.config(home))
	w.mesh.Start(t, "east-2", home, w.config(home))
	w.edge = w.mesh.Start(t, "west-1", away, w.config(away))
	t.Cleanup(func() {
		for _, n := range w.mesh.Nodes {
			keepLog(t, n)
		}
	})
	return w
}

func (w *world) config(region string) string {
	return fmt.Sprintf(`
drain_timeout = "2s"
[cache]
memory = "16MiB"
valkey = %q
[projects.%s]
upstream = %q
replicas = [%q]
home_region = %q
service_user = "postgres"
service_password = "unused"
health.interval = "500ms"
health.timeout = "2s"
cache.enabled = true
cache.max_age = "3s"
cache.swr = "3s"
%s
`, w.redis[region].URL(), project,
		localpg.URL(w.primary.path.Addr, "", w.database), localpg.URL(w.replica.path.Addr, "", w.database),
		home, w.settings)
}

// keepLog saves the log of a node's latest process, for go test -artifacts.
func keepLog(t *testing.T, n *rig.Node) {
	name := fmt.Sprintf("%s-%d.log", n.Name, n.PID())
	rig.Must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), name), []byte(n.Log()), 0o600))
}

// awaitService waits until every node reaches the primary.
func (w *world) awaitService(t *testing.T) {
	for _, n := range w.mesh.Nodes {
		rig.Eventually(t, n.Name+" to serve again", func() bool {
			c, err := rig.Dial(n.Addr, project)
			if err != nil {
				return false
			}
			defer c.Close()
			_, err = c.Query("BEGIN; COMMIT")
			return err == nil
		})
	}
}
