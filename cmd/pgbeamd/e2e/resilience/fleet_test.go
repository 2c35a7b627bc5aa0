package resilience

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const quickChecks = "health.interval = '100ms'\nhealth.timeout = '1s'\n"

// server is a PostgreSQL of a test's own, behind a network that can fail.
type server struct {
	*localpg.Cluster
	network *rig.Proxy
}

func behindNetwork(t *testing.T, c *localpg.Cluster) *server {
	return &server{c, rig.NewProxy(t, c.Addr())}
}

// freeze stops every process of the server, and returns their ids.
func (s *server) freeze(t *testing.T) []int {
	t.Helper()
	file, err := os.ReadFile(filepath.Join(s.Data, "postmaster.pid"))
	rig.Must(t, err)
	line, _, _ := strings.Cut(string(file), "\n")
	postmaster, err := strconv.Atoi(line)
	rig.Must(t, err)

	// With the postmaster stopped first, no process can join the list.
	admin := rig.Connect(t, s.Addr(), "postgres", "user=postgres")
	defer admin.Close()
	pids := []int{postmaster}
	signal(pids, syscall.SIGSTOP)
	t.Cleanup(func() { signal(pids, syscall.SIGCONT) })
	for _, row := range admin.Exec(t, "SELECT pid FROM pg_stat_activity").Rows() {
		pid, err := strconv.Atoi(row[0])
		rig.Must(t, err)
		pids = append(pids, pid)
	}
	signal(pids, syscall.SIGSTOP)
	return pids
}

func signal(pids []int, s syscall.Signal) {
	for _, pid := range pids {
		_ = syscall.Kill(pid, s) // a backend may have exited since it was listed
	}
}

// fleet is a daemon with one project, over a primary and streaming replicas.
type fleet struct {
	*rig.Daemon
	database string
	primary  *server
	replicas []*server
}

func newFleet(t *testing.T, replicas int, setup ...string) *fleet {
	t.Helper()
	options := localpg.Options{Settings: map[string]string{"log_statement": "all"}}
	f := &fleet{primary: behindNetwork(t, localpg.Private(t, options))}
	f.database = f.primary.Database(t, setup...)
	for range replicas {
		f.replicas = append(f.replicas, behindNetwork(t, f.primary.Replica(t)))
	}
	return f
}

// serve starts the daemon. The upstream URL lists the primary, and then spares.
func (f *fleet) serve(t *testing.T, settings string, spares ...*server) *fleet {
	t.Helper()
	hosts := f.primary.network.Addr
	for _, s := range spares {
		hosts += "," + s.network.Addr
	}
	var replicas []string
	for _, s := range f.replicas {
		replicas = append(replicas, strconv.Quote(f.url(s.network.Addr)))
	}
	settings = "replicas = [" + strings.Join(replicas, ", ") + "]\n" + settings
	f.Daemon = rig.Start(t, rig.Project(f.database, f.url(hosts), settings))
	return f
}

func (f *fleet) url(hosts string) string {
	return fmt.Sprintf("postgres://%s/%s?sslmode=disable", hosts, f.database)
}

func (f *fleet) client(t *testing.T) *rig.Client {
	t.Helper()
	return rig.Connect(t, f.Addr, f.database)
}

func (f *fleet) status(t *testing.T) api.Project { return status(t, f.Daemon, f.database) }

func (f *fleet) awaitReplica(t *testing.T, i int, state string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("replica %d to be %s", i, state), func() bool {
		replicas := f.status(t).Replicas
		return i < len(replicas) && replicas[i].State == state
	})
}

func (f *fleet) awaitBreaker(t *testing.T, state string) {
	t.Helper()
	rig.Eventually(t, "the breaker to be "+state, func() bool { return f.status(t).Breaker.State == state })
}

func status(t *testing.T, d *rig.Daemon, project string) (p api.Project) {
	t.Helper()
	d.Admin(t, "GET", "/v1/projects/"+project, &p)
	return p
}

func awaitWaiting(t *testing.T, d *rig.Daemon, project string, n int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(n, " clients to queue"), func() bool {
		waiting := 0
		for _, p := range status(t, d, project).Pools {
			waiting += p.Waiting
		}
		return waiting == n
	})
}

// send starts a query, and leaves its answer to be read.
func send(t *testing.T, c *rig.Client, sql string) *rig.Client {
	t.Helper()
	rig.Must(t, c.Write(rig.Frame('Q', sql+"\x00")))
	return c
}

// answer reads what send asked for, whether or not the connection survives it.
func answer(c *rig.Client) (rig.Reply, error) {
	reply, err := c.Read('Z', 1)
	if refusal := reply.Err(); refusal != nil {
		return reply, refusal
	}
	return reply, err
}
