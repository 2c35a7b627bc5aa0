package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

// scrape is a collector of figures that were already read.
type scrape struct {
	nodes    []api.Node // this one first
	projects []api.Project
	named    map[string]bool
}

// Describe describes nothing, which makes the collector unchecked.
func (scrape) Describe(chan<- *prometheus.Desc) {}

func (s scrape) Collect(metrics chan<- prometheus.Metric) {
	out := sink{metrics, map[string]*prometheus.Desc{}}
	out.node(s.nodes[0])
	out.peers(s.nodes[1:])
	states := map[string]int{api.Active: 0, api.Parked: 0, api.Unresponsive: 0}
	var rest []*api.Project
	for i := range s.projects {
		p := &s.projects[i]
		states[p.State]++
		switch {
		case !s.named[p.ID]:
			rest = append(rest, p)
		case p.State == api.Unresponsive: // zeros would look like a reset of its counters
			out.state(p)
		default:
			out.state(p)
			out.sums(p.ID, p)
		}
	}
	if len(rest) > 0 {
		out.sums(others, rest...)
	}
	for state, count := range states {
		out.gauge("projects", "Projects by state.", float64(count), "state", state)
	}
}

// sink makes metrics. Labels are given as name, value, name, value.
type sink struct {
	metrics chan<- prometheus.Metric
	descs   map[string]*prometheus.Desc
}

func (s sink) describe(name, help string, labels []string) (*prometheus.Desc, []string) {
	var names, values []string
	for pair := range slices.Chunk(labels, 2) {
		names, values = append(names, pair[0]), append(values, pair[1])
	}
	if s.descs[name] == nil {
		s.descs[name] = prometheus.NewDesc("pgbeamd_"+name, help, names, nil)
	}
	return s.descs[name], values
}

func (s sink) add(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	desc, values := s.describe(name, help, labels)
	if metric, err := prometheus.NewConstMetric(desc, kind, value, values...); err == nil { // or a label is not UTF-8
		s.metrics <- metric
	}
}

func (s sink) gauge(name, help string, value float64, labels ...string) {
	s.add(prometheus.GaugeValue, name, help, value, labels)
}

func (s sink) flag(name, help string, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value, labels...)
}

func (s sink) counter(name, help string, value float64, labels ...string) {
	s.add(prometheus.CounterValue, name+"_total", help, value, labels)
}

func (s sink) node(n api.Node) {
	s.gauge("build_info", "The running version.", 1, "version", n.Version)
	s.flag("ready", "Whether the node takes clients.", n.Ready)
	s.flag("store_up", "Whether the store could be read last time.", n.Store.Error == "")
	s.gauge("cache_memory_bytes", "The size of L1.", float64(n.Cache.MemoryBytes))
	s.gauge("cache_entries", "Entries in L1.", float64(n.Cache.Entries))
	s.counter("cache_evictions", "Entries that L1 dropped for room.", float64(n.Cache.Evictions))
	if n.Cache.L2 != "off" {
		s.flag("cache_l2_up", "Whether L2 answers.", n.Cache.L2 == "up")
	}
}

// state adds what cannot be summed over projects.
func (s sink) state(p *api.Project) {
	oneOf := func(name, help, current string, states ...string) {
		for _, state := range states {
			s.flag(name, help, state == current, "project", p.ID, "state", state)
		}
	}
	oneOf("project_state", "The project's state.", p.State, api.Active, api.Parked, api.Unresponsive)
	if p.State == api.Unresponsive {
		return
	}
	oneOf("compute_state", "The database's state.", p.Compute, "running", "sleeping", "waking", "stopping", "unknown")
	oneOf("breaker_state", "The state of the primary's breaker.", p.Breaker.State, "closed", "open", "half-open")
	s.flag("paused", "Whether the project is paused.", p.Paused, "project", p.ID)
	s.flag("degraded", "Whether the primary failed its last check.", p.Degraded, "project", p.ID)
	replicas := map[string]api.Replica{} // two URLs may share an address
	for _, replica := range p.Replicas {
		replicas[replica.Address] = replica
	}
	for _, replica := range replicas {
		labels := []string{"project", p.ID, "replica", replica.Address}
		s.flag("replica_up", "Whether the replica takes reads.", replica.State == "healthy", labels...)
		if replica.LagSeconds != nil {
			s.gauge("replica_lag_seconds", "How far the replica is behind.", *replica.LagSeconds, labels...)
		}
	}
}

func (s sink) sums(label string, projects ...*api.Project) {
	var totals api.Totals
	var pools api.Pool
	for _, p := range projects {
		totals.Add(p)
		for _, pool := range p.Pools {
			pools.Active += pool.Active
			pools.Idle += pool.Idle
			pools.Dialing += pool.Dialing
			pools.Resetting += pool.Resetting
			pools.MaxWaitSeconds = max(pools.MaxWaitSeconds, pool.MaxWaitSeconds)
		}
	}
	s.gauge("clients", "Connected clients.", float64(totals.Clients), "project", label)
	s.gauge("clients_waiting", "Clients in the queue for a server.", float64(totals.Waiting), "project", label)
	s.gauge("max_wait_seconds", "How long the first in the queue has waited.", pools.MaxWaitSeconds, "project", label)
	for state, count := range map[string]int{"active": pools.Active, "idle": pools.Idle, "dialing": pools.Dialing, "resetting": pools.Resetting} {
		s.gauge("servers", "Pooled servers by state.", float64(count), "project", label, "state", state)
	}
	s.work(label, totals.Stats)
	s.cache(label, totals.Cache)
}

func (s sink) work(label string, stats api.Stats) {
	count := func(name, help string, value uint64) { s.counter(name, help, float64(value), "project", label) }
	count("queries", "Queries answered.", stats.Queries)
	count("transactions", "Times a server was lent.", stats.Transactions)
	count("sent_bytes", "Bytes of results sent to clients.", stats.BytesSent)
	count("logins", "Clients let in.", stats.Logins)
	count("refused", "Clients turned away.", stats.Refused)
	count("wakes", "Starts of the database.", stats.Wakes)
	count("wake_failures", "Starts of the database that failed.", stats.WakeFailures)
	count("sleeps", "Stops of the database.", stats.Sleeps)
	s.counter("wait_seconds", "Time that clients queued for a server.", stats.WaitSeconds, "project", label)

	buckets, total := map[float64]uint64{}, stats.Queries
	for _, bucket := range stats.Latency {
		buckets[bucket.Seconds], total = bucket.Count, max(total, bucket.Count) // they are not read at one instant
	}
	desc, values := s.describe("query_duration_seconds", "Time from a query to its answer.", []string{"project", label})
	s.metrics <- prometheus.MustNewConstHistogram(desc, total, stats.QuerySeconds, buckets, values...)
}

func (s sink) cache(label string, cache api.Cache) {
	count := func(name, help string, value uint64) {
		s.counter("cache_"+name, help, float64(value), "project", label)
	}
	count("hits", "Fresh results served.", cache.Hits)
	count("misses", "Look-ups that found nothing.", cache.Misses)
	count("stale", "Stale results served during a refresh.", cache.Stale)
	count("l2_hits", "Results that came from L2.", cache.L2Hits)
	count("coalesced", "Misses answered by another client's query.", cache.Coalesced)
	count("refreshes", "Background refreshes.", cache.Refreshes)
	count("invalidations", "Invalidations.", cache.Invalidations)
}
