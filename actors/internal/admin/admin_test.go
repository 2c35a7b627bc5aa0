package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
)

// fakeNode has projects that hang, which no real one can be made to do. Those
// whose ID begins with "stuck" do. The end-to-end tests cover the real node.
type fakeNode struct{ applied atomic.Pointer[config.Config] }

func (n *fakeNode) Apply(_ context.Context, c *config.Config, _ bool) error {
	n.applied.Store(c)
	return nil
}

func (n *fakeNode) Project(id string) (Project, bool) {
	return fakeProject{stuck: strings.HasPrefix(id, "stuck")}, n.applied.Load().Projects[id] != nil
}

func (*fakeNode) Ready() error       { return nil }
func (*fakeNode) Describe() api.Node { return api.Node{} }

func (*fakeNode) Peers(context.Context) ([]api.Node, error) { return nil, nil }

type fakeProject struct {
	Project
	stuck bool
}

func (p fakeProject) Pause(ctx context.Context) error {
	if p.stuck {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (p fakeProject) Status(ctx context.Context) (api.Project, error) {
	return api.Project{State: api.Active, Stats: api.Stats{Queries: 1}}, p.Pause(ctx)
}

type harness struct {
	*Admin
	t    *testing.T
	node *fakeNode
	url  string
	file string
}

func projects(ids ...string) string {
	var text strings.Builder
	for _, id := range ids {
		fmt.Fprintf(&text, "[projects.%s]\nupstream = 'postgres://db.invalid/%[1]s'\n", id)
	}
	return text.String()
}

func start(t *testing.T, file string) *harness {
	h := &harness{t: t, node: new(fakeNode), file: filepath.Join(t.TempDir(), "p.toml")}
	h.write(file)
	load := func() (*config.Config, error) { return config.Load(h.file) }
	c, err := load()
	h.must(err)
	log := zerolog.Nop()
	h.Admin, err = Start(t.Context(), Options{System: mailbox.NewSystem(log), Node: h.node, Config: c, Load: load, Log: log})
	h.must(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	h.must(err)
	h.url = "http://" + listener.Addr().String()
	h.Announce(listener.Addr())
	go func() { _ = h.Serve(listener) }()
	t.Cleanup(func() { h.Stop(context.Background()) })
	return h
}

func (h *harness) write(settings string) {
	h.must(os.WriteFile(h.file, []byte("state_dir = 'state'\n"+settings), 0o600))
}

func (h *harness) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

func (h *harness) call(method, path, body string, want int) string {
	h.t.Helper()
	request, err := http.NewRequest(method, h.url+path, strings.NewReader(body))
	h.must(err)
	request.Header.Set("Authorization", "Bearer "+h.Token())
	response, err := http.DefaultClient.Do(request)
	h.must(err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if h.must(err); response.StatusCode != want {
		h.t.Fatalf("%s %s: %d %s, want %d", method, path, response.StatusCode, reply, want)
	}
	return string(reply)
}

func (h *harness) reload(file string, want int) string {
	h.t.Helper()
	h.write(file)
	return h.call("POST", "/v1/reload", "", want)
}

func TestAStuckProjectHoldsUpNothing(t *testing.T) {
	h := start(t, projects("a", "stuck", "z"))
	var all []api.Project
	h.must(json.Unmarshal([]byte(h.call("GET", "/v1/projects", "", 200)), &all))
	if len(all) != 3 || all[0].State != api.Active || all[1].State != api.Unresponsive || all[2].State != api.Active {
		t.Errorf("the projects are %+v", all)
	}
	if metrics := h.call("GET", "/metrics", "", 200); !strings.Contains(metrics, `pgbeamd_projects{state="unresponsive"} 1`) ||
		strings.Contains(metrics, `pgbeamd_queries_total{project="stuck"}`) {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	if reply := h.call("POST", "/v1/projects/stuck/pause?timeout=10ms", "", 504); !strings.Contains(reply, "did not pause within 10ms") {
		t.Error(reply)
	}
	h.call("POST", "/v1/projects/a/pause", "", 200)
	h.call("PUT", "/v1/projects/b", `{"upstream": "postgres://db.invalid/b"}`, 201)
}

func TestOnlyWhatChangedGetsANewPointer(t *testing.T) {
	h := start(t, projects("a", "b"))
	h.call("PUT", "/v1/projects/c", `{"upstream": "postgres://db.invalid/c"}`, 201)
	h.call("PUT", "/v1/projects/a/cache-rules/"+api.ShapeID("SELECT $1"), `{"query": "SELECT 42"}`, 200)
	before := h.node.applied.Load().Projects
	h.reload(projects("a", "b")+"pool_size = 3\n", 200)
	after := h.node.applied.Load().Projects
	if after["a"] != before["a"] || after["c"] != before["c"] || after["b"].PoolSize != 3 {
		t.Errorf("%v became %v", before, after)
	}

	h.reload(projects("a")+"cache.max_age = '7s'\n", 200)
	if rules := h.node.applied.Load().Projects["a"].Cache.Rules; len(rules) != 1 || rules[0].Query != "SELECT $1" || rules[0].MaxAge.Seconds() != 7 {
		t.Errorf("the rule did not follow its project: %+v", rules)
	}
}

func TestTheFileOutranksTheStore(t *testing.T) {
	h := start(t, projects("a")+"hostnames = ['a.example.com']\n")
	h.call("PUT", "/v1/projects/b", `{"upstream": "postgres://db.invalid/api", "hostnames": ["b.example.com"]}`, 201)
	h.call("PUT", "/v1/projects/c", `{"upstream": "postgres://db.invalid", "hostnames": ["A.example.com"]}`, 409)
	h.call("PUT", "/v1/projects/aa", `{"upstream": "postgres://db.invalid", "hostnames": ["b.example.com"]}`, 409)
	h.call("PUT", "/v1/projects/B", `{"upstream": "postgres://db.invalid"}`, 409)
	h.reload(projects("a")+"hostnames = ['b.example.com']\n", 409)

	h.reload(projects("b"), 200)
	if database := h.node.applied.Load().Projects["b"].Upstream.Database; database != "b" {
		t.Errorf("project b leads to %q", database)
	}
	h.reload("", 200)
	if all := h.node.applied.Load().Projects; len(all) != 1 || all["b"].Upstream.Database != "api" {
		t.Errorf("the projects are %v", all)
	}
}

func TestMetricLabelsAreBounded(t *testing.T) {
	var ids []string
	for i := range 620 {
		ids = append(ids, fmt.Sprint("p", i))
	}
	h := start(t, projects(ids...))
	metrics := h.call("GET", "/metrics", "", 200)
	if series := strings.Count(metrics, "\npgbeamd_queries_total{"); series != 501 {
		t.Errorf("there are %d series", series)
	}
	if !strings.Contains(metrics, `pgbeamd_queries_total{project="(other)"} 120`) {
		t.Error("the rest are not summed")
	}
	h.call("PUT", "/v1/projects/a", `{"upstream": "postgres://db.invalid"}`, 201)
	if strings.Contains(h.call("GET", "/metrics", "", 200), `project="a"`) {
		t.Error("a new project took the place of another")
	}
}
