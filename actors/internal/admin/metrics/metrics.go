// Package metrics shows the admin actor's figures to Prometheus. They are read
// at each scrape, so a query pays nothing for them.
//
// No client can add a label value: there is none for users, databases or
// queries, and only so many projects have series of their own.
package metrics

import (
	"net/http"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
)

const (
	maxNamed = 500
	// others labels the sums over the projects beyond maxNamed. It is no valid ID.
	others = "(other)"
)

type handler struct {
	control *control.Control
	runtime *prometheus.Registry
	named   atomic.Pointer[map[string]bool]
}

// Handler serves /metrics.
func Handler(c *control.Control) http.Handler {
	h := &handler{control: c, runtime: prometheus.NewRegistry()}
	h.runtime.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	h.named.Store(new(map[string]bool))
	return h
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	nodes, err := h.control.Nodes(r.Context())
	var projects []api.Project
	if err == nil {
		projects, err = h.control.Projects(r.Context())
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	named := choose(*h.named.Load(), projects)
	h.named.Store(&named)
	own := prometheus.NewRegistry()
	own.MustRegister(scrape{nodes, projects, named})
	promhttp.HandlerFor(prometheus.Gatherers{h.runtime, own}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

// choose returns the projects that get series of their own. One that has them
// keeps them while it exists. When there are too many for all, the free places go
// to projects as they come into use.
func choose(before map[string]bool, projects []api.Project) map[string]bool {
	named := map[string]bool{}
	for i := range projects {
		if id := projects[i].ID; before[id] {
			named[id] = true
		}
	}
	for i := range projects {
		p := &projects[i]
		if len(named) < maxNamed && (len(projects) <= maxNamed || p.State != api.Parked || p.Stats.Logins > 0) {
			named[p.ID] = true
		}
	}
	return named
}
