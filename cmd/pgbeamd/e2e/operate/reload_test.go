package operate

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// load is pgbench, writing until it is told to stop.
type load struct {
	*rig.Process
	pg       *localpg.Cluster
	database string
}

// The script ends its client once the table says so, with an error of its own.
// random() keeps that query out of the cache.
const (
	loadTables = "CREATE TABLE done (at timestamptz); CREATE TABLE stop (); CREATE TABLE opened (at timestamptz)"
	loadScript = `BEGIN;
INSERT INTO opened VALUES (now());
INSERT INTO done VALUES (now());
COMMIT;
SELECT 1 / (1 - count(*)), random() FROM stop;
\sleep 2 ms
`
	loadClients = 4
)

func startLoad(t *testing.T, pg *localpg.Cluster, database, url string, args ...string) *load {
	t.Helper()
	cmd := exec.Command(rig.Tool(t, "pgbench"), append(args, "-n", "-f", "-", "-T", "300", "-c", fmt.Sprint(loadClients), "-j", fmt.Sprint(loadClients), url)...)
	cmd.Env, cmd.Stdin = localpg.Environ(), strings.NewReader(loadScript)
	l := &load{rig.Spawn(t, cmd), pg, database}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("pgbench wrote:\n%s", l.Log())
		}
	})
	l.awaitProgress(t)
	return l
}

func (l *load) awaitProgress(t *testing.T) {
	t.Helper()
	before := l.pg.Value(t, l.database, "SELECT count(*) FROM done")
	rig.Eventually(t, "pgbench to commit", func() bool {
		if l.Exited() {
			t.Fatalf("pgbench ended:\n%s", l.Log())
		}
		return l.pg.Value(t, l.database, "SELECT count(*) > "+before+" + 8 FROM done") == "t"
	})
}

// finish expects every client to have lasted until it was told to stop.
func (l *load) finish(t *testing.T) {
	t.Helper()
	l.awaitProgress(t)
	l.pg.SQL(t, l.database, "INSERT INTO stop DEFAULT VALUES")
	l.Wait(t)
	if log := l.Log(); strings.Count(log, "division by zero") != loadClients || strings.Contains(log, "FATAL") {
		t.Errorf("pgbench lost a client:\n%s", log)
	}
	l.pg.SQL(t, l.database, "DELETE FROM stop")
}

func presented(t *testing.T, addr string, ca *localca.Identity) string {
	t.Helper()
	conn, err := tls.Dial("tcp", addr, &tls.Config{RootCAs: ca.Roots(), NextProtos: []string{"postgresql"}})
	rig.Must(t, err)
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

func TestReloadsAndANewCertificateCostNoTransaction(t *testing.T) {
	t.Parallel()
	pg, ca := localpg.Shared(t), localca.New(t)
	database, id := pg.Database(t, loadTables), ca.Issue(t, "first", "127.0.0.1")
	settings := func(i int) string {
		return fmt.Sprintf("[tls]\ncert_file = %q\nkey_file = %q\n", id.CertFile, id.KeyFile) +
			rig.Project("shop", pg.URL("", database), fmt.Sprintf("pool_size = %d\ncache.enabled = %v", 1+i%4, i%2 == 0)) +
			rig.Project(fmt.Sprint("passing", i), pg.URL("", database), "")
	}
	d := rig.Start(t, settings(0))
	l := startLoad(t, pg, database, d.URL("app", "shop")+"&sslmode=require", "-M", "prepared")
	for i := range 50 {
		d.Configure(t, settings(i+1))
		d.Admin(t, "POST", "/v1/reload", nil)
		rig.Connect(t, d.Addr, fmt.Sprint("passing", i+1)).Close()
	}
	next := ca.Issue(t, "second", "127.0.0.1")
	rig.Must(t, os.Rename(next.CertFile, id.CertFile))
	if status, _ := d.Request(t, "POST", "/v1/reload", ""); status == http.StatusOK || presented(t, d.Addr, ca) != "first" {
		t.Errorf("a certificate without its key was taken, with status %d", status)
	}
	rig.Must(t, os.Rename(next.KeyFile, id.KeyFile))
	d.Signal(t, syscall.SIGHUP)
	rig.Eventually(t, "the new certificate", func() bool { return presented(t, d.Addr, ca) == "second" })
	l.finish(t)
}

func TestPauseRestartResumeCostsNoTransaction(t *testing.T) {
	t.Parallel()
	pg := localpg.Private(t, localpg.Options{})
	database := pg.Database(t, loadTables)
	d := rig.Start(t, rig.Project("shop", pg.URL("", database), "pool_size = 2"))
	l := startLoad(t, pg, database, d.URL("app", "shop"), "-M", "prepared")
	console := rig.Connect(t, d.Addr, "pgbeam", "password="+d.Token)
	console.Exec(t, "PAUSE")
	rig.Must(t, pg.Stop(t.Context()))
	rig.Must(t, pg.Start(t.Context()))
	console.Exec(t, "RESUME")
	l.finish(t)
}

func listens(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	return err == nil && conn.Close() == nil
}

func TestListenersFollowAReload(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	old, oldAdmin, client := s.Addr, s.AdminAddr, s.Client(t)
	s.Configure(t, fmt.Sprintf("listen = %q\nadmin.listen = %q\n", rig.FreeAddr(t), rig.FreeAddr(t))+
		rig.Project(s.Database, s.PG.URL("", s.Database), ""))
	s.Signal(t, syscall.SIGHUP)
	rig.Eventually(t, "the listeners to move", func() bool { return listens(s.Addr) && !listens(old) && !listens(oldAdmin) })
	client.Exec(t, "SELECT 1")
	s.Client(t).Exec(t, "SELECT 1")
	s.Admin(t, "GET", "/v1/projects", nil)
}

func TestABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	client, free := s.Client(t), rig.FreeAddr(t)
	other := rig.Project("other", s.PG.URL("", s.Database), "")
	for settings, want := range map[string]string{
		"lisen = 1\n": "lisen",
		fmt.Sprintf("listen = [%q, %q, %q]\n", s.Addr, free, s.PG.Addr()): "in use",
		"tls = {cert_file = \"/no/cert\", key_file = \"/no/key\"}\n":      "/no/",
	} {
		s.Configure(t, settings+other)
		if status, body := s.Request(t, "POST", "/v1/reload", ""); status/100 == 2 || !strings.Contains(string(body), want) {
			t.Errorf("%s: status %d: %s", settings, status, body)
		}
		_, err := rig.Dial(s.Addr, "other")
		rig.WantCode(t, err, "08004")
		client.Exec(t, "SELECT 1")
		s.Client(t).Exec(t, "SELECT 1")
	}
	if listens(free) {
		t.Error("a listener of the refused file stayed open")
	}
}

func TestARemovedProjectFinishesItsTransactions(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	client := s.Client(t)
	client.Exec(t, "BEGIN")
	s.Configure(t, "")
	s.Admin(t, "POST", "/v1/reload", nil)
	_, err := rig.Dial(s.Addr, s.Database)
	rig.WantCode(t, err, "08004")
	client.Exec(t, "COMMIT")
	wantFarewell(t, client)
}
