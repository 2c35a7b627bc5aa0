package serverless

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

var testSettings = Settings{Origins: []string{"https://app.example"}, MaxRequest: 1 << 20, MaxReply: 1 << 20}

func newServer(serve func(*socket.Conn, login.Tunnel)) *Server {
	return NewServer(Options{Serve: serve, Settings: func() Settings { return testSettings }})
}

// database is a Server whose sessions are PostgreSQL's own.
type database struct {
	server *Server
	pg     *localpg.Cluster
	name   string
}

func newDatabase(t *testing.T, setup ...string) *database {
	t.Helper()
	d := &database{pg: localpg.Shared(t)}
	d.name = d.pg.Database(t, setup...)
	d.server = newServer(func(client *socket.Conn, _ login.Tunnel) {
		defer client.Close()
		server, err := socket.Dial(t.Context(), "tcp", d.pg.Addr())
		if err != nil {
			return
		}
		go func() {
			defer server.Close()
			_, _ = io.Copy(server, client)
		}()
		_, _ = io.Copy(client, server)
	})
	return d
}

// post takes headers as "Name: value".
func (d *database) post(t *testing.T, body string, headers ...string) *httptest.ResponseRecorder {
	t.Helper()
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/sql", strings.NewReader(body))
	r.RemoteAddr = "127.0.0.1:1"
	r.Header.Set(headerConnection, d.pg.URL("app", d.name))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	w := httptest.NewRecorder()
	d.server.route(w, r)
	if !json.Valid(w.Body.Bytes()) {
		t.Fatalf("not JSON: %s", w.Body)
	}
	return w
}

func expect(t *testing.T, w *httptest.ResponseRecorder, status int, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if w.Code != status || !strings.Contains(w.Body.String(), part) {
			t.Errorf("got %d %.600s\nwant %d with %s", w.Code, w.Body, status, part)
		}
	}
}

func TestResults(t *testing.T) {
	d := newDatabase(t, "CREATE TABLE t (id int)")
	const arrays, raw = headerArrayMode + ": true", headerRawText + ": true"
	for _, c := range []struct {
		body, want string
		headers    []string
	}{
		{body: `{"query":"SELECT 1 AS a"}`, want: `{"fields":[{"name":"a","tableID":0,"columnID":0,"dataTypeID":23,"dataTypeSize":4,` +
			`"dataTypeModifier":-1,"format":"text"}],"rows":[{"a":1}],"command":"SELECT","rowCount":1,"rowAsArray":false}`},
		{body: `{"query":"INSERT INTO t VALUES (1), (2)","params":null}`, want: `{"fields":[],"rows":[],"command":"INSERT","rowCount":2,`},
		{body: `{"query":"CREATE TABLE u ()"}`, want: `"command":"CREATE","rowCount":null`},
		{body: `{"query":""}`, want: `"command":"","rowCount":null`},
		{body: `{"query":"SELECT FROM t"}`, want: `"rows":[{},{}]`},
		{body: `{"queries":[]}`, want: `{"results":[]}`},
		{body: `{"query":"SELECT true, NULL, '', '{1}'::int[]"}`, want: `[["t",null,"","{1}"]]`, headers: []string{arrays, raw}},
		{body: `{"query":"SELECT true, 1.5::float8, 'NaN'::float4, 9007199254740993, 1.10, '{\"a\":[1]}'::json, E'\\\\\"\\n\\t'","arrayMode":true}`,
			want: `[[true,1.5,"NaN","9007199254740993","1.10",{"a":[1]},"\\\"\n\u0009"]]`},
		{body: `{"query":"SELECT '[0:1]={1,NULL}'::int[], '{}'::bool[], '{(1,1),(0,0);(2,2),(0,0)}'::box[]"}`,
			want: `[[[1,null],[],["(1,1),(0,0)","(2,2),(0,0)"]]]`, headers: []string{arrays}},
		{body: `{"query":"SELECT $1::text, $2::text, $3::numeric, $4::bool, $5::json","params":[null,"",12345678901234567890.5,true,{"a":1}]}`,
			want: `[[null,"","12345678901234567890.5",true,{"a":1}]]`, headers: []string{arrays}},
		{body: `{"query":"SELECT $1::text[], $2::json[]","params":[[["NULL",null,""],["a\"b\\","{,}"," é"]],[{"k":"\""}]]}`,
			want: `[[[["NULL",null,""],["a\"b\\","{,}"," é"]],[{"k":"\""}]]]`, headers: []string{arrays}},
		{body: `{"queries":[{"query":"SELECT concat_ws(',', current_setting('transaction_isolation'), ` +
			`current_setting('transaction_read_only'), current_setting('transaction_deferrable'))"}]}`, want: `"serializable,on,on"`,
			headers: []string{headerIsolation + ": Serializable", headerReadOnly + ": true", headerDeferrable + ": true"}},
		{body: `{"queries":[{"query":"SHOW transaction_isolation"}]}`, want: `"repeatable read"`,
			headers: []string{headerIsolation + ": repeatable read"}},
		{body: `{"query":"SHOW work_mem"}`, want: `"7MB"`,
			headers: []string{headerConnection + ": postgresql://app:p%77@h/" + d.name + "?sslmode=require&options=-c+work_mem%3D7MB"}},
	} {
		expect(t, d.post(t, c.body, c.headers...), http.StatusOK, c.want)
	}
}

func TestBadRequestsAreExplained(t *testing.T) {
	d := newDatabase(t, "CREATE TABLE t (id int PRIMARY KEY)")
	for body, want := range map[string]string{
		``:                          "malformed JSON",
		`{"query":"SELECT 1"} x`:    "malformed JSON",
		`[]`:                        "a JSON array stands in place of an object",
		`null`:                      `\"query\" is missing`,
		`{"queries":[null]}`:        `\"query\" is missing`,
		`{"query":1}`:               `\"query\" cannot be a JSON number`,
		`{"query":"","queries":[]}`: "both",
		`{"query":"","params":{}}`:  "must be an array",
		`{"query":"\u0000"}`:        `"code":"22021"`,
		"{\"query\":\"\xff\"}":      `"code":"22021"`,
		`{"query":"","params":[[[[[[[[1]]]]]]]]}`:                                 `"code":"54000"`,
		`{"query":"SELEC"}`:                                                       `"position":"1"`,
		`{"query":"SELECT 1; SELECT 2"}`:                                          `"code":"42601"`,
		`{"query":"INSERT INTO t VALUES(1),(1)"}`:                                 `"constraint":"t_pkey"`,
		`{"query":"COPY t FROM STDIN"}`:                                           `"code":"0A000"`,
		`{"query":"COPY t TO STDOUT"}`:                                            `"code":"0A000"`,
		`{"query":"SELECT repeat('x', 2000000)"}`:                                 "the HTTP reply exceeds the limit of 1.0 MiB",
		`{"query":"SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(60)"}`: `"code":"57P01"`,
		`{"query":"","params":[` + strings.Repeat("0,", maxParams) + `0]}`:        "number of parameters",
	} {
		expect(t, d.post(t, body), http.StatusBadRequest, want)
	}
	for header, want := range map[string]string{
		headerConnection + ": ":                                  "is missing",
		headerConnection + ": postgres://app:secret%@h/db":       "not a PostgreSQL URL",
		headerConnection + ": postgres://h/db":                   "names no user",
		headerConnection + ": postgres://app:secret@h/" + d.name: `"code":"28P01"`,
		headerIsolation + ": Serializable; DROP TABLE t":         `"code":"22023"`,
		headerReadOnly + ": yes":                                 `"code":"22023"`,
	} {
		w := d.post(t, `{"query":"SELECT 1"}`, header)
		if expect(t, w, http.StatusBadRequest, want); strings.Contains(w.Body.String(), "secret") {
			t.Errorf("the password came back: %s", w.Body)
		}
	}
	expect(t, d.post(t, strings.Repeat(" ", testSettings.MaxRequest+1)), http.StatusRequestEntityTooLarge, `"code":"54000"`)
}

func TestABatchIsAllOrNothing(t *testing.T) {
	d := newDatabase(t, "CREATE TABLE t (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)")
	var inserts strings.Builder // several windows
	for i := range 2000 {
		fmt.Fprintf(&inserts, `{"query":"INSERT INTO t VALUES ($1)","params":[%d]},`, i)
	}
	batch := func(last string) string { return `{"queries":[` + inserts.String() + `{"query":"` + last + `"}]}` }
	for last, code := range map[string]string{
		"SELECT 1/0":                        "22012",
		"INSERT INTO t VALUES (1)":          "23505", // at COMMIT
		"SELECT generate_series(1, 200000)": "54000",
	} {
		expect(t, d.post(t, batch(last)), http.StatusBadRequest, `"code":"`+code+`"`)
		if n := d.pg.Value(t, d.name, "SELECT count(*) FROM t"); n != "0" {
			t.Fatalf("%s left %s rows", last, n)
		}
	}
	expect(t, d.post(t, batch("SELECT count(*) FROM t")), http.StatusOK, `{"count":"2000"}`)
	if n := d.pg.Value(t, d.name, "SELECT count(*) FROM t"); n != "2000" {
		t.Errorf("%s rows were committed", n)
	}
}
