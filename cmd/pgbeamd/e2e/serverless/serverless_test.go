// Package serverless_test drives the daemon over HTTP and WebSocket.
package serverless_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// The daemon's certificate is self-signed.
var client = &http.Client{Transport: &http.Transport{
	TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: true,
}}

// edge is a daemon whose one project is shop.db.test.
type edge struct {
	*rig.Daemon
	pg       *localpg.Cluster
	upstream *rig.Proxy
	database string
	addr     string
	base     string // the URL of addr
	dsn      string
}

func start(t *testing.T, secure bool, settings string) *edge {
	t.Helper()
	e := &edge{pg: localpg.Shared(t), addr: rig.FreeAddr(t), dsn: "postgres://app:pw@shop.db.test/main"}
	e.database = e.pg.Database(t, "CREATE TABLE notes (id serial PRIMARY KEY, body text UNIQUE, meta jsonb)")
	e.upstream = rig.NewProxy(t, e.pg.Addr())
	if e.base = "http://" + e.addr; secure {
		e.base = "https://" + e.addr
	}
	e.Daemon = rig.Start(t, fmt.Sprintf("domain = 'db.test'\n[http]\nlisten = %q\ntls = %t\nmax_request = '8MiB'\n", e.addr, secure)+
		rig.Project("shop", localpg.URL(e.upstream.Addr, "", e.database), "health.interval = '0s'\n"+settings))
	e.AwaitListener(t, e.addr)
	return e
}

type answer struct {
	status, version int
	body            string
}

func (e *edge) post(ctx context.Context, body io.Reader) (answer, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.base+"/sql", body)
	if err != nil {
		return answer{}, err
	}
	request.Header.Set("Neon-Connection-String", e.dsn)
	response, err := client.Do(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.ProtoMajor, string(text)}, err
}

func (e *edge) expect(t *testing.T, body string, status int, part string) answer {
	t.Helper()
	a, err := e.post(t.Context(), strings.NewReader(body))
	rig.Must(t, err)
	if a.status != status || !strings.Contains(a.body, part) {
		t.Fatalf("%.100s: got %+v, want %d with %s", body, a, status, part)
	}
	return a
}

func query(sql string) string {
	text, _ := json.Marshal(map[string]string{"query": sql})
	return string(text)
}

func (e *edge) backends(t *testing.T, condition string) string {
	t.Helper()
	return e.pg.Value(t, "postgres", "SELECT count(*) FROM pg_stat_activity WHERE datname = '"+e.database+"' AND "+condition)
}

func TestTheRealDriver(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("testdata/node_modules"); err != nil {
		rig.Run(t, "npm", "ci", "--prefix", "testdata", "--no-audit", "--no-fund")
	}
	_, err := os.ReadFile("testdata/driver.test.mjs") // so that the test cache notices a change
	rig.Must(t, err)
	for name, c := range map[string]struct{ settings, pipeline string }{
		"forward": {"pool_size = 3", "true"},
		"scram":   {"auth = 'scram'\nservice_user = 'postgres'", "false"},
		"bridge":  {"pool_mode = 'bridge'", "false"},
	} {
		t.Run(name, func(t *testing.T) {
			e := start(t, false, c.settings)
			if out := rig.Run(t, "node", "testdata/driver.test.mjs", e.addr, e.dsn, c.pipeline); !strings.Contains(out, "fail 0") {
				t.Error(out)
			}
		})
	}
}

func TestAWarmRequestNeedsNoLoginAndAnAnnotatedOneNoQuery(t *testing.T) {
	t.Parallel()
	// A larger pool may grow while the last request's server is on its way back.
	e := start(t, false, "pool_size = 1")
	const cached = `{"query":"/* @pgbeam:cache maxAge=600 */ SELECT count(*) FROM notes WHERE id > $1","params":[0]}`
	e.expect(t, cached, 200, `"count":"0"`)
	e.expect(t, query("SELECT 1"), 200, "rows")
	logins := e.upstream.Accepted()

	e.pg.SQL(t, e.database, "INSERT INTO notes DEFAULT VALUES") // unseen by the proxy
	for range 5 {
		e.expect(t, cached, 200, `"count":"0"`)
		e.expect(t, query("SELECT count(*) FROM notes"), 200, `"count":"1"`)
		e.expect(t, `{"queries":[{"query":"SELECT 1/0"}]}`, 400, "22012")
		e.expect(t, query("BEGIN"), 200, "BEGIN")
	}
	if n := e.upstream.Accepted(); n != logins {
		t.Errorf("warm requests made %d connections", n-logins)
	}
	e.expect(t, query("INSERT INTO notes DEFAULT VALUES"), 200, `"rowCount":1`)
	e.expect(t, cached, 200, `"count":"2"`)
}

func TestARequestLeavesNothingForTheNext(t *testing.T) {
	t.Parallel()
	e := start(t, false, "pool_size = 1")
	e.expect(t, query("SET work_mem = '7MB'"), 200, "SET")
	e.expect(t, query("CREATE TEMP TABLE mine ()"), 200, "CREATE")
	e.expect(t, query("SELECT current_setting('work_mem') = '7MB' AS kept"), 200, `"kept":false`)
	e.expect(t, query("TABLE mine"), 400, "42P01")
}

func TestAnAbortedRequestCancelsItsQuery(t *testing.T) {
	t.Parallel()
	for _, secure := range []bool{false, true} {
		e := start(t, secure, "")
		behind := strings.Repeat(`,{"query":"SELECT 1"}`, 20_000)
		ctx, abort := context.WithCancel(t.Context())
		go func() {
			_, _ = e.post(ctx, strings.NewReader(
				`{"queries":[{"query":"INSERT INTO notes DEFAULT VALUES"},{"query":"SELECT pg_sleep(600)"}`+behind+`]}`))
		}()
		rig.Eventually(t, "the query to start", func() bool { return e.backends(t, "wait_event = 'PgSleep'") == "1" })
		abort()
		rig.Eventually(t, "the transaction to end", func() bool { return e.backends(t, "xact_start IS NOT NULL") == "0" })
		e.expect(t, query("SELECT count(*) FROM notes"), 200, `"count":"0"`)
	}
}

func TestRefusalsLeaveNoTransactionOpen(t *testing.T) {
	t.Parallel()
	e := start(t, false, "")
	slow, err := new(net.Dialer).DialContext(t.Context(), "tcp", e.addr)
	rig.Must(t, err)
	defer slow.Close()
	_, err = fmt.Fprintf(slow, "POST /sql HTTP/1.1\r\nHost: h\r\nNeon-Connection-String: %s\r\nContent-Length: 100000\r\n\r\n{", e.dsn)
	rig.Must(t, err)

	e.expect(t, `{"queries":[{"query":"SELECT 1"},`, 400, "malformed JSON")
	e.expect(t, strings.Repeat(" ", 9<<20), 413, "54000")
	chunked, err := e.post(t.Context(), io.MultiReader(strings.NewReader(strings.Repeat(" ", 9<<20))))
	if err != nil || chunked.status != 413 {
		t.Errorf("a chunked body: %+v, %v", chunked, err)
	}
	e.dsn = "postgres://app:wrong@shop.db.test/main"
	e.expect(t, query("SELECT 1"), 400, "28P01")
	e.dsn = "postgres://app:pw@nowhere.db.test/main"
	e.expect(t, query("SELECT 1"), 400, "project not found for hostname")

	response, err := http.ReadResponse(bufio.NewReader(slow), nil)
	rig.Must(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusRequestTimeout {
		t.Errorf("a slow sender got status %d", response.StatusCode)
	}
	rig.Eventually(t, "no transaction", func() bool { return e.backends(t, "xact_start IS NOT NULL") == "0" })
}

func TestTheAllowlistSeesTheRealAddress(t *testing.T) {
	t.Parallel()
	start(t, false, "allowed_cidrs = ['127.0.0.0/8']").expect(t, query("SELECT 1"), 200, "rows")
	start(t, false, "allowed_cidrs = ['192.0.2.0/24']").expect(t, query("SELECT 1"), 400, "not in project allowlist")
}

func TestTLSCarriesHTTP2AndWebSocketsUntilTheDaemonStops(t *testing.T) {
	t.Parallel()
	e := start(t, true, "")
	if a := e.expect(t, query("SELECT 1"), 200, "rows"); a.version != 2 {
		t.Errorf("HTTP/%d", a.version)
	}
	config, err := pgconn.ParseConfig(localpg.URL(e.addr, "app", "main"))
	rig.Must(t, err)
	config.DialFunc = func(ctx context.Context, _, _ string) (net.Conn, error) {
		o := &websocket.DialOptions{HTTPClient: client, Host: "shop.db.test"}
		ws, _, err := websocket.Dial(ctx, "wss://"+e.addr+"/v2", o) //nolint:bodyclose // the library owns it
		if err != nil {
			return nil, err
		}
		return websocket.NetConn(t.Context(), ws, websocket.MessageBinary), nil
	}
	conn, err := pgconn.ConnectConfig(t.Context(), config)
	rig.Must(t, err)
	tag, err := conn.CopyTo(t.Context(), io.Discard, "COPY (SELECT repeat('x', 1000) FROM generate_series(1, 20000)) TO STDOUT")
	if err != nil || tag.RowsAffected() != 20000 {
		t.Errorf("%v, %v", tag, err)
	}
	ended := make(chan error)
	go func() { ended <- conn.WaitForNotification(t.Context()) }()
	e.Stop(t)
	if err := <-ended; rig.Code(err) != "57P01" {
		t.Errorf("the WebSocket ended with %v", err)
	}
}
