// Package admin tests the built daemon's API, CLI, console, store and dashboard.
package admin

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const products = "CREATE TABLE products (id int PRIMARY KEY, name text); INSERT INTO products VALUES (1, 'tea'), (2, 'jam')"

// expect calls the API and returns the body of a reply with the wanted status.
func expect(t *testing.T, d *rig.Daemon, want int, method, path, body string) string {
	t.Helper()
	status, reply := d.Request(t, method, path, body)
	if status != want {
		t.Fatalf("%s %s: %d %s, want %d", method, path, status, reply, want)
	}
	return string(reply)
}

func get[T any](t *testing.T, d *rig.Daemon, path string) (document T) {
	t.Helper()
	d.Admin(t, "GET", path, &document)
	return document
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

func upstream(url string) string { return fmt.Sprintf(`{"upstream": %q}`, url) }

// bare makes a request with no header but those given as name, value.
func bare(t *testing.T, d *rig.Daemon, method, path string, headers ...string) (int, http.Header, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+d.AdminAddr+path, nil)
	rig.Must(t, err)
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := http.DefaultClient.Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response.StatusCode, response.Header, string(body)
}

// routes returns what the OpenAPI document lists, as "METHOD /path".
func routes(t *testing.T, d *rig.Daemon) (all []string) {
	for path, methods := range get[struct{ Paths map[string]map[string]any }](t, d, "/openapi.json").Paths {
		for method := range methods {
			all = append(all, strings.ToUpper(method)+" "+path)
		}
	}
	return all
}

func TestEveryRouteNeedsTheToken(t *testing.T) {
	s := rig.Serve(t, "")
	all := append(routes(t, s.Daemon), "GET /", "GET /debug/pprof/", "GET /debug/pprof/heap", "GET /absent", "GET /healthz/../v1/projects")
	if len(all) < 30 {
		t.Fatalf("only %d routes: %v", len(all), all)
	}
	for _, route := range all {
		method, path, _ := strings.Cut(strings.NewReplacer("{id}", s.Database, "{shape}", "ab").Replace(route), " ")
		want := http.StatusUnauthorized
		if path == "/healthz" || path == "/readyz" {
			want = http.StatusOK
		}
		for _, header := range []string{"", "Bearer", "Bearer wrong", "Basic " + s.Token, "Bearer " + s.Token + "x"} {
			status, _, body := bare(t, s.Daemon, method, path+"?token="+s.Token, "Authorization", header, "Cookie", "token="+s.Token)
			if status != want || strings.Contains(body, s.Token) {
				t.Errorf("%s with %q: status %d", route, header, status)
			}
		}
	}
	contains(t, expect(t, s.Daemon, 200, "GET", "/debug/pprof/goroutine?debug=1", ""), "goroutine profile")
	expect(t, s.Daemon, 404, "GET", "/debug/pprof/cmdline", "")
}

func TestOtherSitesAreRefused(t *testing.T) {
	s := rig.Serve(t, "")
	pause := "/v1/projects/" + s.Database + "/pause"
	if _, header, _ := bare(t, s.Daemon, "OPTIONS", pause, "Origin", "https://example.com"); header.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("the preflight was answered with %v", header)
	}
	if status, _, _ := bare(t, s.Daemon, "POST", pause, "Origin", "https://example.com", "Authorization", "Bearer "+s.Token); status != 403 {
		t.Errorf("status %d", status)
	}
	_, header, _ := bare(t, s.Daemon, "GET", "/")
	contains(t, header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
}

func TestOpenAPIReferencesResolve(t *testing.T) {
	d := rig.Start(t, "")
	text := expect(t, d, 200, "GET", "/openapi.json", "")
	var document struct {
		Components struct{ Schemas map[string]map[string]any }
	}
	rig.Must(t, json.Unmarshal([]byte(text), &document))
	for _, rest := range strings.Split(text, `"#/components/schemas/`)[1:] {
		if name, _, _ := strings.Cut(rest, `"`); document.Components.Schemas[name]["properties"] == nil {
			t.Errorf("schema %s is missing", name)
		}
	}
	contains(t, text, `"pool_size":{"default":20`, `"cooldown_seconds"`)
}

func TestAProjectsLifeThroughTheAPI(t *testing.T) {
	pg := localpg.Shared(t)
	database := pg.Database(t, products)
	d := rig.Start(t, "")
	body := fmt.Sprintf(`{"upstream": %q, "pool_size": 2, "service_password": "hunter2", "service_user": "app"}`, pg.URL("other", database))
	replies := expect(t, d, 201, "PUT", "/v1/projects/shop", body)
	replies += expect(t, d, 200, "PUT", "/v1/projects/shop", strings.Replace(body, `"service_password": "hunter2", "service_user": "app"`, `"park_after": "1h"`, 1))
	if p := get[api.Project](t, d, "/v1/projects/shop"); p.State != api.Parked || p.Source != "api" || p.Settings["pool_size"] != 2.0 {
		t.Errorf("the project is %+v", p)
	}

	c := rig.Connect(t, d.Addr, "shop", "application_name=till")
	c.Exec(t, "CREATE TEMP TABLE basket (id int)")
	rig.Eventually(t, "the pin shows", func() bool {
		clients := get[[]api.Client](t, d, "/v1/projects/shop/clients")
		return len(clients) == 1 && clients[0].Application == "till" && len(clients[0].Pinned) == 1 && clients[0].ServerPID != 0
	})
	if p := get[api.Project](t, d, "/v1/projects/shop"); p.State != api.Active || p.Clients != 1 || len(p.Pins) != 1 || p.Breaker.State != "closed" {
		t.Errorf("the project is %+v", p)
	}
	expect(t, d, 409, "POST", "/v1/projects/shop/park", "")
	for _, path := range []string{"/v1/projects", "/v1/projects/shop", "/v1/projects/shop/events", "/v1/overview", "/v1/nodes", "/metrics"} {
		replies += expect(t, d, 200, "GET", path, "")
	}
	if strings.Contains(replies+d.Log(), "hunter2") || strings.Contains(replies+d.Log(), "pw2") {
		t.Errorf("a secret came back:\n%s\n%s", replies, d.Log())
	}
	contains(t, replies, `pgbeamd_clients{project="shop"} 1`, `pgbeamd_query_duration_seconds_count{project="shop"} 1`, "go_goroutines")

	expect(t, d, 204, "DELETE", "/v1/projects/shop", "")
	expect(t, d, 404, "GET", "/v1/projects/shop", "")
	_, err := rig.Dial(d.Addr, "shop")
	rig.WantCode(t, err, "08004")
}

func TestBadRequestsGetClearErrors(t *testing.T) {
	s := rig.Serve(t, "")
	own, good := "/v1/projects/"+s.Database, upstream(s.PG.URL("", s.Database))
	for _, test := range []struct {
		status                   int
		method, path, body, want string
	}{
		{400, "PUT", "/v1/projects/a", `{"upstream": "postgres://db.invalid", "pool_sise": 1}`, `did you mean "pool_size"?`},
		{400, "PUT", "/v1/projects/a", `{"upstream": "postgres://db.invalid", "wake": {"start": ["true"], "stop": ["true"]}}`, "only the settings file"},
		{400, "PUT", "/v1/projects/a", `{`, "not valid JSON"},
		{400, "PUT", "/v1/projects/a%2Fb", good, "a project's ID"},
		{400, "PUT", "/v1/projects/pgbeam", good, "SQL console"},
		{413, "PUT", "/v1/projects/a", strings.Repeat(" ", 1<<20+1), "1 MiB"},
		{409, "PUT", own, good, "defined in the settings file"},
		{409, "DELETE", own, "", "defined in the settings file"},
		{409, "POST", own + "/sleep", "", "no [wake]"},
		{400, "POST", own + "/pause?timeout=soon", "", "a duration"},
		{400, "DELETE", own + "/cache?tabel=products", "", `no parameter "tabel"`},
		{400, "GET", own + "/queries?limit=-1", "", "limit"},
		{404, "PUT", own + "/cache-rules/ab", "", "has seen no query"},
		{400, "PUT", own + "/cache-rules/ab", `{"query": "SELECT 1"}`, api.ShapeID("SELECT $1")},
		{400, "PUT", own + "/cache-rules/" + api.ShapeID("SELECT $1"), `{"query": "SELECT 1", "max_age": 60}`, "needs a unit"},
		{404, "DELETE", own + "/cache-rules/ab", "", "has no rule"},
		{404, "POST", "/v1/projects/absent/pause", "", `no project "absent"`},
		{404, "GET", "/v2/projects", "", "/openapi.json"},
		{405, "GET", own + "/pause", "", "no route"},
	} {
		var problem api.Problem
		rig.Must(t, json.Unmarshal([]byte(expect(t, s.Daemon, test.status, test.method, test.path, test.body)), &problem))
		contains(t, problem.Detail, test.want)
	}
	if all := get[[]api.Project](t, s.Daemon, "/v1/projects"); len(all) != 1 || all[0].Paused {
		t.Errorf("the projects are %+v", all)
	}
}

func TestAFailedWakeIsABadGateway(t *testing.T) {
	d := rig.Start(t, rig.Project("shop", localpg.URL(rig.FreeAddr(t), "", "x"), "wake = { start = ['false'], stop = ['true'] }"))
	contains(t, expect(t, d, 502, "POST", "/v1/projects/shop/wake", ""), "could not wake: the start command failed")
}

func shapeOf(t *testing.T, s *rig.Stack, part string) api.Query {
	t.Helper()
	queries := get[[]api.Query](t, s.Daemon, "/v1/projects/"+s.Database+"/queries")
	i := slices.IndexFunc(queries, func(q api.Query) bool { return strings.Contains(q.Query, part) })
	if i < 0 {
		t.Fatalf("no shape has %q: %+v", part, queries)
	}
	return queries[i]
}

// isCached changes a row behind the daemon's back, and says whether sql misses that.
func isCached(t *testing.T, s *rig.Stack, sql string) bool {
	t.Helper()
	c := s.Client(t)
	before := c.Value(t, sql)
	s.PG.SQL(t, s.Database, "UPDATE products SET name = name || '+'")
	return c.Value(t, sql) == before
}

func TestARuleCachesItsShapeAndOutlivesARestart(t *testing.T) {
	for _, sql := range []string{
		"SELECT name FROM products WHERE id = 1",
		"SELECT name FROM products WHERE id = 1 AND current_setting('app.tenant', true) IS NULL",
	} {
		s := rig.Serve(t, "", products)
		if isCached(t, s, sql) {
			t.Fatal("cached without a rule")
		}
		rule := "/v1/projects/" + s.Database + "/cache-rules/" + shapeOf(t, s, "FROM products").Shape
		contains(t, expect(t, s.Daemon, 200, "PUT", rule, `{"max_age": "1h"}`), `"max_age":"1h`, `"source":"api"`)
		if !isCached(t, s, sql) {
			t.Fatalf("the rule does not cache %s", sql)
		}
		s.Kill(t)
		s.Start(t)
		if !isCached(t, s, sql) || shapeOf(t, s, "FROM products").Rule == nil {
			t.Fatal("the rule was lost")
		}
		expect(t, s.Daemon, 204, "DELETE", rule, "")
		if isCached(t, s, sql) {
			t.Fatal("still cached after the rule was deleted")
		}
	}
}

func TestEveryRouteAndMetricIsDocumented(t *testing.T) {
	s := rig.Serve(t, "")
	page, err := os.ReadFile(filepath.Join(rig.Root(), "docs", "administration.md"))
	rig.Must(t, err)
	for _, route := range routes(t, s.Daemon) {
		contains(t, string(page), "/"+filepath.Base(route))
	}
	for _, match := range regexp.MustCompile(`# TYPE pgbeamd_(\w+)`).FindAllStringSubmatch(expect(t, s.Daemon, 200, "GET", "/metrics", ""), -1) {
		contains(t, string(page), "`"+match[1]+"`")
	}
}
