package api

import "time"

// Values of Project.State.
const (
	Active = "active"
	Parked = "parked"
	// Unresponsive stands in for a project that did not answer in time.
	Unresponsive = "unresponsive"
)

// Project is what a project is doing now. The admin actor fills in ID, Source,
// PoolMode, Upstream, Settings and Rules; the project, the rest.
type Project struct {
	ID       string `json:"id"`
	Source   string `json:"source" enum:"file,api" doc:"Where it is defined"`
	PoolMode string `json:"pool_mode"`
	Upstream string `json:"upstream" doc:"Its URL, without secrets"`

	State         string `json:"state" enum:"active,parked,unresponsive"`
	Paused        bool   `json:"paused"`
	Compute       string `json:"compute" enum:"running,sleeping,waking,stopping,unknown" doc:"Always running without [wake]"`
	ComputePinned bool   `json:"compute_pinned" doc:"Kept from sleeping"`
	Degraded      bool   `json:"degraded" doc:"The primary failed its last check"`

	Clients  int            `json:"clients"`
	Pins     map[string]int `json:"pins,omitempty" doc:"How many clients are pinned to a server, by reason"`
	Breaker  Breaker        `json:"breaker"`
	Replicas []Replica      `json:"replicas"`
	Pools    []Pool         `json:"pools"`
	Cache    Cache          `json:"cache"`
	Stats    Stats          `json:"stats"`

	Settings map[string]any `json:"settings,omitempty" doc:"In the form a PUT takes, without secrets; only when one project is read"`
	Rules    []Rule         `json:"rules,omitempty" doc:"Only when one project is read"`
}

// Breaker is the state of a host's circuit breaker.
type Breaker struct {
	State           string  `json:"state" enum:"closed,open,half-open"`
	CooldownSeconds float64 `json:"cooldown_seconds" doc:"The length of the current wait; 0 when closed"`
}

// Replica is one standby.
type Replica struct {
	Address    string   `json:"address"`
	State      string   `json:"state" doc:"healthy, lagging, banned or unknown"`
	LagSeconds *float64 `json:"lag_seconds" doc:"null when unknown"`
	Error      string   `json:"error,omitempty" doc:"Why it is banned"`
}

// Pool is the servers of one user and database on one host.
type Pool struct {
	User           string  `json:"user"`
	Database       string  `json:"database"`
	Host           string  `json:"host" doc:"host:port"`
	Replica        bool    `json:"replica"`
	Size           int     `json:"size" doc:"The most servers it may have"`
	Active         int     `json:"active" doc:"Servers lent to clients"`
	Idle           int     `json:"idle"`
	Dialing        int     `json:"dialing"`
	Resetting      int     `json:"resetting" doc:"Servers being reset, checked or closed"`
	Waiting        int     `json:"waiting" doc:"Clients in the queue"`
	MaxWaitSeconds float64 `json:"max_wait_seconds" doc:"How long the first of them has waited"`

	Servers []Server `json:"servers,omitempty"`
}

// Server is one pooled connection to PostgreSQL.
type Server struct {
	PID       uint32    `json:"pid"`
	State     string    `json:"state" doc:"active, idle or resetting"`
	TLS       bool      `json:"tls"`
	Connected time.Time `json:"connected"`
	Used      time.Time `json:"used,omitzero" doc:"When it was last lent or given back"`
}

// Cache counts a project's cache look-ups.
type Cache struct {
	Hits          uint64 `json:"hits" doc:"Fresh results served, from either layer"`
	Misses        uint64 `json:"misses"`
	Stale         uint64 `json:"stale" doc:"Stale results served during a refresh"`
	L2Hits        uint64 `json:"l2_hits"`
	Coalesced     uint64 `json:"coalesced" doc:"Misses answered by another client's query"`
	Refreshes     uint64 `json:"refreshes"`
	Invalidations uint64 `json:"invalidations"`
	Bypass        string `json:"bypass,omitempty" doc:"Why nothing is served from the cache now"`
}

// Stats counts a project's work.
type Stats struct {
	Queries      uint64  `json:"queries"`
	QuerySeconds float64 `json:"query_seconds" doc:"Their total time"`
	BytesSent    uint64  `json:"bytes_sent" doc:"Their results' total size"`
	Transactions uint64  `json:"transactions" doc:"Times a server was lent"`
	WaitSeconds  float64 `json:"wait_seconds" doc:"Total time that clients queued for a server"`
	Logins       uint64  `json:"logins"`
	Refused      uint64  `json:"refused" doc:"Connections turned away"`
	Wakes        uint64  `json:"wakes"`
	WakeFailures uint64  `json:"wake_failures"`
	Sleeps       uint64  `json:"sleeps"`
	// Latency is in rising order; queries slower than its last bound count only in Queries.
	Latency []Bucket `json:"latency,omitempty" doc:"A cumulative histogram of query time"`
}

// Bucket counts the queries that took at most Seconds.
type Bucket struct {
	Seconds float64 `json:"le"`
	Count   uint64  `json:"count"`
}
