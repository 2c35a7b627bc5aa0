package admin

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// writer changes one project again and again. Its pool_size is the change's
// number, and every fifth change deletes it.
type writer struct {
	id           string
	acknowledged int
}

func sizeAfter(change int) float64 {
	if change%5 == 0 {
		return 0
	}
	return float64(change)
}

// run ends when the daemon has gone.
func (w *writer) run(t *testing.T, d *rig.Daemon, writes *atomic.Int32) {
	for {
		method, next := "PUT", w.acknowledged+1
		if sizeAfter(next) == 0 {
			method = "DELETE"
		}
		body := fmt.Sprintf(`{"upstream": "postgres://db.invalid/app", "pool_size": %d}`, next)
		request, _ := http.NewRequestWithContext(t.Context(), method, "http://"+d.AdminAddr+"/v1/projects/"+w.id, strings.NewReader(body))
		request.Header.Set("Authorization", "Bearer "+d.Token)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return
		}
		if response.Body.Close(); response.StatusCode >= 300 {
			t.Errorf("%s %s: %s", method, w.id, response.Status)
			return
		}
		w.acknowledged = next
		writes.Add(1)
	}
}

func TestAcknowledgedChangesSurviveKill(t *testing.T) {
	d := rig.Start(t, "")
	writers := []*writer{{id: "a"}, {id: "b"}, {id: "c"}, {id: "d"}}
	random := rand.New(rand.NewPCG(7, 7))
	for range 15 {
		var running sync.WaitGroup
		var writes atomic.Int32
		for _, w := range writers {
			running.Go(func() { w.run(t, d, &writes) })
		}
		rig.Eventually(t, "writes are under way", func() bool { return writes.Load() > 3 })
		time.Sleep(time.Duration(random.IntN(10_000)) * time.Microsecond) // picks the moment; nothing depends on it
		d.Kill(t)
		running.Wait()

		d.Start(t)
		for _, w := range writers {
			size := 0.0
			if status, _ := d.Request(t, "GET", "/v1/projects/"+w.id, ""); status == 200 {
				size, _ = get[api.Project](t, d, "/v1/projects/"+w.id).Settings["pool_size"].(float64)
			}
			if size == sizeAfter(w.acknowledged+1) { // made, but the reply was lost
				w.acknowledged++
			} else if size != sizeAfter(w.acknowledged) {
				t.Fatalf("change %d of %s was acknowledged, but its pool_size is %v", w.acknowledged, w.id, size)
			}
		}
	}
}

func TestADamagedStoreIsLeftAlone(t *testing.T) {
	d := rig.Start(t, "")
	expect(t, d, 201, "PUT", "/v1/projects/a", upstream("postgres://db.invalid/shop"))
	path := filepath.Join(d.StateDir, "store.jsonl")
	content, err := os.ReadFile(path)
	rig.Must(t, err)
	damaged := bytes.Replace(content, []byte("shop"), []byte("shoq"), 1)
	rig.Must(t, os.WriteFile(path, damaged, 0o600))

	contains(t, expect(t, d, 500, "PUT", "/v1/projects/b", upstream("postgres://db.invalid")), "store.jsonl is damaged")
	expect(t, d, 200, "GET", "/v1/projects/a", "")
	d.Stop(t)
	contains(t, run(t, nil, 1, "serve", "--config", d.ConfigFile), "store.jsonl is damaged")
	if after, _ := os.ReadFile(path); !bytes.Equal(after, damaged) {
		t.Error("the damaged store was overwritten")
	}
}

// Every later release must pass this test with the sample unchanged.
func TestTheSampleOfFormat1Opens(t *testing.T) {
	sample, err := os.ReadFile(filepath.Join(rig.Root(), "testdata", "store", "format1.jsonl"))
	rig.Must(t, err)
	d := rig.Prepare(t, "")
	rig.Must(t, os.MkdirAll(d.StateDir, 0o700))
	rig.Must(t, os.WriteFile(filepath.Join(d.StateDir, "store.jsonl"), sample, 0o600))
	d.Start(t)
	p := get[api.Project](t, d, "/v1/projects/shop")
	want := api.Rule{
		Shape: api.ShapeID("SELECT * FROM products WHERE id = $1"), Query: "SELECT * FROM products WHERE id = $1",
		Enabled: true, MaxAge: "5m0s", SWR: "30s", Source: "api",
	}
	if p.PoolMode != "session" || p.Settings["pool_size"] != 5.0 || len(p.Rules) != 1 || p.Rules[0] != want {
		t.Errorf("the project is %+v", p)
	}
	expect(t, d, 204, "DELETE", "/v1/projects/shop/cache-rules/"+want.Shape, "")
}

func TestAFleetSharesAndOutlivesItsControlDatabase(t *testing.T) {
	control, pg := localpg.Private(t, localpg.Options{}), localpg.Shared(t)
	settings := fmt.Sprintf("control_url = %q", control.URL("app", control.Database(t)))
	fleet := []*rig.Daemon{rig.Start(t, settings), rig.Start(t, settings)}
	project := upstream(pg.URL("", pg.Database(t)))
	allServe := func(id string, want bool) {
		t.Helper()
		for _, d := range fleet {
			rig.Eventually(t, fmt.Sprint("project ", id, " is served: ", want), func() bool {
				c, err := rig.Dial(d.Addr, id)
				if err == nil {
					defer c.Close()
					_, err = c.Query("SELECT 1")
				}
				return (err == nil) == want
			})
		}
	}

	expect(t, fleet[0], 201, "PUT", "/v1/projects/a", project)
	began := time.Now()
	allServe("a", true)
	t.Logf("both served the new project after %s", time.Since(began))
	expect(t, fleet[1], 409, "PUT", "/v1/projects/A", project)

	rig.Must(t, control.Stop(t.Context()))
	contains(t, expect(t, fleet[0], 503, "PUT", "/v1/projects/b", project), "control database")
	fleet[1].Kill(t)
	fleet[1].Start(t)
	allServe("a", true)
	expect(t, fleet[1], 200, "GET", "/readyz", "")
	if node := get[[]api.Node](t, fleet[1], "/v1/nodes")[0]; node.Store.Kind != "postgres" || node.Store.Error == "" {
		t.Errorf("the node is %+v", node)
	}

	rig.Must(t, control.Start(t.Context()))
	expect(t, fleet[0], 201, "PUT", "/v1/projects/b", project)
	allServe("b", true)
	expect(t, fleet[1], 204, "DELETE", "/v1/projects/a", "")
	allServe("a", false)
}
