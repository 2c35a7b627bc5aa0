package operate

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// handOver signals the process that serves now, and waits until it has let go.
func handOver(t *testing.T, d *rig.Daemon) {
	t.Helper()
	d.AwaitLog(t, `"serving"`)
	before := strings.Count(d.Log(), "handed over")
	rig.Must(t, syscall.Kill(servingPID(t, d), syscall.SIGUSR2))
	rig.Eventually(t, "the handover", func() bool { return strings.Count(d.Log(), "handed over") > before })
}

func servingPID(t *testing.T, d *rig.Daemon) int {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(d.StateDir, "pgbeamd.pid"))
	rig.Must(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	rig.Must(t, err)
	return pid
}

func TestHandoverRefusesNoConnection(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "", loadTables)
	l := startLoad(t, s.PG, s.Database, s.AppURL(), "--connect")
	for range 3 {
		handOver(t, s.Daemon)
		l.awaitProgress(t)
		s.Admin(t, "GET", "/v1/projects", nil)
	}
	l.finish(t)
	if status := s.Wait(t); status != 0 {
		t.Errorf("the first process exited with status %d", status)
	}
}

func TestHandoverLeavesBusyClientsConnected(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "", loadTables)
	l := startLoad(t, s.PG, s.Database, s.AppURL())
	handOver(t, s.Daemon)
	l.finish(t)
}

func TestHandoverCutsNoTransaction(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "cache.enabled = true", "CREATE TABLE t (n int)")
	idle, busy, cancel := s.Client(t), s.Client(t), startSleep(t, s)
	busy.Exec(t, "BEGIN; INSERT INTO t VALUES (1)")
	handOver(t, s.Daemon)
	handOver(t, s.Daemon)
	cancel()
	wantFarewell(t, idle)

	reader := s.Client(t)
	reader.Exec(t, "SELECT count(*) FROM t")
	busy.Exec(t, "COMMIT")
	if got := reader.Value(t, "SELECT count(*) FROM t"); got != "1" {
		t.Errorf("the new process missed the old one's write: %s rows", got)
	}
	wantFarewell(t, busy)
	s.Wait(t)
	reader.Exec(t, "SET pgbeam.debug = on")
	rig.Eventually(t, "the cache to be used again", func() bool {
		return strings.Contains(fmt.Sprint(reader.Exec(t, "SELECT count(*) FROM t").Notices()), "cache hit")
	})
}

func TestTheOldProcessDrainsOnSIGTERM(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	busy := s.Client(t)
	busy.Exec(t, "BEGIN")
	handOver(t, s.Daemon)
	s.Signal(t, syscall.SIGTERM)
	s.AwaitLog(t, "draining")
	busy.Exec(t, "COMMIT")
	s.Wait(t)
	s.Client(t).Exec(t, "SELECT 1")
}

func TestHTTPFollowsAReloadAndAHandover(t *testing.T) {
	t.Parallel()
	s, addr := rig.Serve(t, ""), rig.FreeAddr(t)
	project := rig.Project(s.Database, s.PG.URL("", s.Database), "")
	query := func() {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+addr+"/sql", strings.NewReader(`{"query": "SELECT 1"}`))
		rig.Must(t, err)
		request.Close = true
		request.Header.Set("Neon-Connection-String", s.AppURL())
		response, err := http.DefaultClient.Do(request)
		rig.Must(t, err)
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			t.Errorf("status %d", response.StatusCode)
		}
	}
	s.Configure(t, fmt.Sprintf("http.listen = %q\n", addr)+project)
	s.Admin(t, "POST", "/v1/reload", nil)
	query()
	handOver(t, s.Daemon)
	query()
	s.Wait(t)
	s.Configure(t, project)
	s.Admin(t, "POST", "/v1/reload", nil)
	if listens(addr) {
		t.Error("the HTTP listener outlived its setting")
	}
}

func TestHandoverRunsTheNewBinaryOrChangesNothing(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	dir, err := os.MkdirTemp("", "sock") // t.TempDir is too long for a socket
	rig.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	rig.Must(t, err)
	defer systemd.Close()
	program, socket := filepath.Join(dir, "pgbeamd"), filepath.Join(dir, ".s.PGSQL.1")
	install := func(target string) {
		_ = os.Remove(program)
		rig.Must(t, os.Symlink(target, program))
	}
	install(rig.Binary(t))
	d := rig.Prepare(t, fmt.Sprintf("listen = [%q, %q]\n", rig.FreeAddr(t), socket)+rig.Project("shop", pg.URL("", pg.Database(t)), ""))
	cmd := exec.Command(program, "serve", "--config", d.ConfigFile)
	cmd.Env = append(localpg.Environ(), "NOTIFY_SOCKET="+systemd.LocalAddr().String())
	d.Process = rig.Spawn(t, cmd)
	wantNotice(t, systemd, "READY=1")
	client := rig.Connect(t, d.Addr, "shop")

	install(rig.Tool(t, "psql"))
	d.Signal(t, syscall.SIGUSR2)
	d.AwaitLog(t, "handover failed")
	client.Exec(t, "SELECT 1")
	client.Close()

	install(rig.Binary(t))
	handOver(t, d)
	d.Wait(t)
	wantNotice(t, systemd, fmt.Sprint("MAINPID=", servingPID(t, d)))
	rig.Psql(t, "postgres://app:pw@/shop?port=1&host="+dir, "SELECT 1")
}

func wantNotice(t *testing.T, systemd net.PacketConn, want string) {
	t.Helper()
	buffer := make([]byte, 100)
	_ = systemd.SetDeadline(time.Now().Add(rig.Patience))
	if n, _, err := systemd.ReadFrom(buffer); string(buffer[:n]) != want {
		t.Fatalf("systemd heard %q, want %q: %v", buffer[:n], want, err)
	}
}
