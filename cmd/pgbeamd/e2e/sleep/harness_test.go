// Package sleep_test parks projects, and puts real databases to sleep and wakes them.
package sleep_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// drowsy makes the sweep stop a database almost as soon as it may.
const drowsy = `
wake.sleep_after = "300ms"
wake.sweep_interval = "50ms"
wake.grace = "0s"
`

// sleeper is a daemon with one project, in front of a cluster of its own.
type sleeper struct {
	*rig.Daemon
	t   *testing.T
	pg  *localpg.Cluster
	id  string // of the project and of its database
	dir string
}

// newSleeper makes the cluster, which runs, but no daemon yet. The tests mostly wait, so they
// run side by side.
func newSleeper(t *testing.T, setup ...string) *sleeper {
	t.Helper()
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	return &sleeper{t: t, pg: pg, id: pg.Database(t, setup...), dir: t.TempDir()}
}

func (s *sleeper) halted() *sleeper {
	s.t.Helper()
	rig.Must(s.t, s.pg.Stop(s.t.Context()))
	return s
}

// serve starts the daemon. A wake gets far more time than a loaded machine needs, unless the
// settings say otherwise.
func (s *sleeper) serve(settings string) *sleeper {
	s.t.Helper()
	s.Daemon = rig.Start(s.t, s.config(settings))
	return s
}

func (s *sleeper) config(settings string) string {
	if strings.Contains(settings, "wake.") && !strings.Contains(settings, "wake.timeout") {
		settings += "\nwake.timeout = \"50s\""
	}
	return rig.Project(s.id, s.pg.URL("", s.id), settings)
}

func (s *sleeper) reload(settings string) {
	s.t.Helper()
	s.Configure(s.t, s.config(settings))
	s.Admin(s.t, "POST", "/v1/reload", nil)
}

// commands is the settings of a command driver that counts its calls and runs their hooks.
func (s *sleeper) commands() string {
	wrap := func(name string, command []string) []byte {
		script := fmt.Sprintf(`cd "$0"; echo >> %[1]s.calls; if [ -e %[1]s.hook ]; then . ./%[1]s.hook; fi; cd /; exec "$@"`, name)
		list, _ := json.Marshal(slices.Concat([]string{"sh", "-c", script, s.dir}, command))
		return list
	}
	return fmt.Sprintf("wake.driver = \"command\"\nwake.start = %s\nwake.stop = %s\n",
		wrap("start", s.pg.StartCommand()), wrap("stop", s.pg.StopCommand()))
}

// hook sets the shell code that runs ahead of the start or the stop command.
func (s *sleeper) hook(name, code string) {
	s.t.Helper()
	rig.Must(s.t, os.WriteFile(filepath.Join(s.dir, name+".hook"), []byte(code), 0o600))
}

// hold keeps the start or the stop command from proceeding until release is called.
func (s *sleeper) hold(name string) (release func()) {
	s.hook(name, fmt.Sprintf("while [ -s %s.hook ]; do sleep 0.02; done", name))
	return func() { s.hook(name, "") }
}

func (s *sleeper) calls(name string) int {
	s.t.Helper()
	lines, err := os.ReadFile(filepath.Join(s.dir, name+".calls"))
	if !errors.Is(err, fs.ErrNotExist) {
		rig.Must(s.t, err)
	}
	return len(lines)
}

func (s *sleeper) wantCalls(name string, want int) {
	s.t.Helper()
	if got := s.calls(name); got != want {
		s.t.Errorf("%s ran %d times, want %d", name, got, want)
	}
}

func (s *sleeper) status() (p api.Project) {
	s.t.Helper()
	s.Admin(s.t, "GET", "/v1/projects/"+s.id, &p)
	return p
}

func (s *sleeper) order(verb string) {
	s.t.Helper()
	s.Admin(s.t, "POST", "/v1/projects/"+s.id+"/"+verb, nil)
}

func (s *sleeper) wantConflict(verb string) {
	s.t.Helper()
	if status, body := s.Request(s.t, "POST", "/v1/projects/"+s.id+"/"+verb, ""); status != 409 {
		s.t.Errorf("%s: %d %s, want 409", verb, status, body)
	}
}

func (s *sleeper) awaitCompute(state string) {
	s.t.Helper()
	rig.Eventually(s.t, "the database to be "+state, func() bool { return s.status().Compute == state })
}

func (s *sleeper) awaitClients(n int) {
	s.t.Helper()
	rig.Eventually(s.t, fmt.Sprint(n, " clients"), func() bool { return s.status().Clients == n })
}

func (s *sleeper) client(parameters ...string) *rig.Client {
	s.t.Helper()
	return rig.Connect(s.t, s.Addr, s.id, parameters...)
}

// visit connects, runs one query and leaves.
func (s *sleeper) visit() error {
	c, err := rig.Dial(s.Addr, s.id)
	if err != nil {
		return err
	}
	defer c.Close()
	reply, err := c.Query("SELECT 6 * 7")
	if err == nil && reply.Rows()[0][0] != "42" {
		return fmt.Errorf("wrong answer: %v", reply)
	}
	return err
}

// crowd starts n visits and returns their outcomes as they come.
func (s *sleeper) crowd(n int) <-chan error {
	outcomes := make(chan error, n)
	for range n {
		go func() { outcomes <- s.visit() }()
	}
	return outcomes
}

// wantWakeError expects a clear 08006 that mentions why.
func wantWakeError(t *testing.T, err error, why string) {
	t.Helper()
	message := rig.WantCode(t, err, "08006").Message
	if !strings.HasPrefix(message, "upstream unavailable: ") || !strings.Contains(message, why) {
		t.Fatalf("the error is %q, want one about %q", message, why)
	}
}
