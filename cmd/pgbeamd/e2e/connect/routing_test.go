package connect

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// psql returns what one query gives, or libpq's error.
func psql(t *testing.T, addr, conninfo, sql string) string {
	t.Helper()
	host, port, _ := net.SplitHostPort(addr)
	out, _ := rig.Try(t, rig.Tool(t, "psql"), "-XwAtc", sql, fmt.Sprintf("host=%s port=%s user=app password=pw %s", host, port, conninfo))
	return strings.TrimSpace(out)
}

func contains(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%s\n got %q\nwant %q", what, got, want)
	}
}

func open(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	return conn
}

// say sends input and returns all that comes back before the daemon closes.
func say(t *testing.T, conn net.Conn, input string) string {
	t.Helper()
	_, _ = io.WriteString(conn, input) // the daemon may close first
	output, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection stayed open after %.80q, with %q", input, output)
	}
	return string(output)
}

func startup(minor byte, params ...string) string {
	return string(rig.Frame(0, "\x00\x03\x00"+string([]byte{minor})+strings.Join(params, "\x00")+"\x00\x00")[1:])
}

// visit is a whole conversation behind the startup packet.
var visit = string(rig.Frame('p', "pw\x00")) + string(rig.Frame('Q', "SELECT 'made' || ' it'\x00")) + string(rig.Frame('X', ""))

func TestRouting(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	shop, blog := pg.Database(t), pg.Database(t)
	projects := rig.Project("shop", pg.URL("", shop), `hostnames = ["store.test"]`) +
		rig.Project("blog", pg.URL("", blog), "") + rig.Project("any", pg.URL("", ""), "")
	d := rig.Start(t, "domain = \"db.test\"\n"+projects)
	pinned := "hostaddr=127.0.0.1 sslmode=verify-full sslrootcert=" + filepath.Join(d.StateDir, "server.crt")
	for conninfo, want := range map[string]string{
		pinned + " host=shop.db.test dbname=blog options=project=blog": shop,
		pinned + " host=nope.db.test dbname=shop":                      `project not found for hostname "nope.db.test"`,
		pinned + " host=localhost dbname=blog":                         blog,
		"hostaddr=127.0.0.1 host=STORE.test dbname=blog":               shop,
		"dbname=shop options=project=blog":                             blog,
		"dbname=x options='-c work_mem=5MB endpoint=shop'":             shop,
		"dbname=proj_blog":                                             blog,
		"dbname=any":                                                   "postgres",
		"options=project=any dbname=" + blog:                           blog,
		"options=project=any dbname=missing":                           `database "missing" does not exist`,
		"dbname=nope":                                                  `project not found for database "nope"`,
	} {
		contains(t, conninfo, psql(t, d.Addr, conninfo, "SELECT current_database()"), want)
	}
	_, err := rig.Dial(d.Addr, "nope")
	rig.WantCode(t, err, "08004")

	d = rig.Start(t, "default_project = \"blog\"\n"+projects)
	contains(t, "the default", psql(t, d.Addr, "dbname=nope", "SELECT current_database()"), blog)
}

func TestServeWithOnlyAURL(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	database, addr := pg.Database(t), rig.FreeAddr(t)
	p := rig.Spawn(t, exec.Command(rig.Binary(t), "serve", "--upstream", pg.URL("", database),
		"--listen", addr, "--admin-listen", rig.FreeAddr(t), "--state-dir", t.TempDir()))
	p.AwaitListener(t, addr)
	contains(t, "any database", psql(t, addr, "dbname=whatever sslmode=require", "SELECT current_database()"), database)
}

func TestUnixSocketSurvivesACrash(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	dir, err := os.MkdirTemp("", "sock") // t.TempDir is too long for a socket
	rig.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	d := rig.Start(t, fmt.Sprintf("listen = [%q, %q]\ntls.require = true\n", rig.FreeAddr(t), dir)+
		rig.Project("shop", pg.URL("", pg.Database(t)), ""))
	d.AwaitLog(t, "serving")
	d.Kill(t)
	d.Start(t)
	d.AwaitLog(t, "serving")
	contains(t, "the socket", psql(t, d.Addr, "dbname=shop host="+dir, "SELECT 6*7"), "42")
	d.Stop(t)
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestProxyProtocolFeedsTheAllowlist(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	d := rig.Start(t, "proxy_protocol_from = [\"127.0.0.0/8\"]\n"+
		rig.Project("shop", pg.URL("", pg.Database(t)), `allowed_cidrs = ["127.0.0.7/32", "192.0.2.0/24"]`))
	hello := startup(0, "user", "app", "database", "shop") + visit
	for header, want := range map[string]string{
		"PROXY TCP4 127.0.0.7 127.0.0.1 1 2\r\n":                                                 "made it",
		"\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c\x7f\x00\x00\x07\x7f\x00\x00\x01\x00\x01\x00\x02": "made it",
		"PROXY TCP4 192.0.2.1 127.0.0.1 1 2\r\n":                                                 "requires TLS",
		"PROXY TCP4 198.51.100.1 127.0.0.1 1 2\r\n":                                              "not in project allowlist",
		"": "not in project allowlist",
	} {
		contains(t, header, say(t, open(t, d.Addr), header+hello), want)
	}
}

func TestProtocolVersions(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	for minor, want := range map[byte]string{0: "K\x00\x00\x00\x0c", 2: "K\x00\x00\x00\x28", 7: "v\x00\x00\x00\x0c\x00\x03\x00\x02"} {
		got := say(t, open(t, s.Addr), startup(minor, "user", "app", "database", s.Database)+visit)
		contains(t, fmt.Sprint("3.", minor), got, want)
		contains(t, fmt.Sprint("3.", minor), got, "made it")
	}
}
