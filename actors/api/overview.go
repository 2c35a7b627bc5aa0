package api

// Overview sums up a node in a size that does not grow with its projects.
type Overview struct {
	Node     Node      `json:"node"`
	Totals   Totals    `json:"totals"`
	Projects []Project `json:"projects" doc:"Those in trouble first, then active ones, then parked ones"`
	Matching int       `json:"matching" doc:"How many projects match, listed or not"`
}

// Totals are sums over projects.
type Totals struct {
	Active   int   `json:"active"`
	Parked   int   `json:"parked"`
	Troubled int   `json:"troubled"`
	Clients  int   `json:"clients"`
	Servers  int   `json:"servers"`
	Waiting  int   `json:"waiting"`
	Cache    Cache `json:"cache"`
	Stats    Stats `json:"stats"`
}

// Add counts a project in.
func (t *Totals) Add(p *Project) {
	switch p.State {
	case Active:
		t.Active++
	case Parked:
		t.Parked++
	}
	if p.Trouble() != "" {
		t.Troubled++
	}
	t.Clients += p.Clients
	for _, pool := range p.Pools {
		t.Servers += pool.Active + pool.Idle + pool.Resetting
		t.Waiting += pool.Waiting
	}
	t.Cache.add(p.Cache)
	t.Stats.add(p.Stats)
}

// Trouble says why a project cannot serve as it should, or returns "".
func (p *Project) Trouble() string {
	switch {
	case p.State == Unresponsive:
		return "it does not answer"
	case p.Breaker.State == "open" || p.Breaker.State == "half-open":
		return "its breaker is " + p.Breaker.State
	case p.Degraded:
		return "its primary failed a health check"
	default:
		return ""
	}
}

func (c *Cache) add(o Cache) {
	c.Hits += o.Hits
	c.Misses += o.Misses
	c.Stale += o.Stale
	c.L2Hits += o.L2Hits
	c.Coalesced += o.Coalesced
	c.Refreshes += o.Refreshes
	c.Invalidations += o.Invalidations
}

func (s *Stats) add(o Stats) {
	s.Queries += o.Queries
	s.QuerySeconds += o.QuerySeconds
	s.BytesSent += o.BytesSent
	s.Transactions += o.Transactions
	s.WaitSeconds += o.WaitSeconds
	s.Logins += o.Logins
	s.Refused += o.Refused
	s.Wakes += o.Wakes
	s.WakeFailures += o.WakeFailures
	s.Sleeps += o.Sleeps
	// All projects have the same buckets, or none.
	for i, bucket := range o.Latency {
		if i == len(s.Latency) {
			s.Latency = append(s.Latency, Bucket{Seconds: bucket.Seconds})
		}
		s.Latency[i].Count += bucket.Count
	}
}
