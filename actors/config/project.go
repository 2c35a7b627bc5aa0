package config

import (
	"net/netip"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// PoolMode says how long a client keeps a server.
type PoolMode string

// The pool modes.
const (
	Session     PoolMode = "session"     // until it disconnects
	Transaction PoolMode = "transaction" // until its transaction ends
	Statement   PoolMode = "statement"   // for one statement; transaction blocks are refused
	Bridge      PoolMode = "bridge"      // no pool: bytes are copied to a connection of its own
)

// Auth says how a client proves who it is.
type Auth string

// The ways to authenticate.
const (
	AuthForward Auth = "forward" // its password is tried upstream
	AuthSCRAM   Auth = "scram"   // SCRAM against the verifier that ServiceUser reads
)

// Invalidate says what ends a cache entry before its age does.
type Invalidate string

// The invalidation modes.
const (
	InvalidateTTL    Invalidate = "ttl"    // nothing
	InvalidateWrites Invalidate = "writes" // a write through pgbeamd
	InvalidateStream Invalidate = "stream" // any write that logical replication shows
)

// Project is the settings of one database behind the proxy. A timeout or
// interval of zero turns its feature off.
type Project struct {
	ID string

	Upstream        *login.Target   `key:"upstream" is:"secret url"`
	Replicas        []*login.Target `key:"replicas" is:"secret url"`
	AutoReadRouting bool            `key:"auto_read_routing"`
	MaxReplicaLag   time.Duration   `key:"max_replica_lag"`

	// HomeRegion is where the pools are. Nodes elsewhere relay to it; "" is everywhere.
	HomeRegion string `key:"home_region"`

	PoolMode    PoolMode `key:"pool_mode" of:"session transaction statement bridge"`
	PoolSize    int      `key:"pool_size" min:"1"`
	MinPoolSize int      `key:"min_pool_size"`
	MaxServers  int      `key:"max_servers" min:"1"`
	MaxClients  int      `key:"max_clients" min:"1"`

	QueueTimeout      time.Duration `key:"queue_timeout"`
	QueryTimeout      time.Duration `key:"query_timeout"`
	ClientIdleTimeout time.Duration `key:"client_idle_timeout"`
	// IdleHoldersOnly limits ClientIdleTimeout to clients that hold a server.
	// It is set when the timeout is the default that Wake brings.
	IdleHoldersOnly bool

	QueriesPerSecond float64 `key:"queries_per_second"`
	// Burst is at least 1 when QueriesPerSecond is set.
	Burst int `key:"burst"`

	AllowedCIDRs []netip.Prefix `key:"allowed_cidrs"`
	Hostnames    []string       `key:"hostnames"` // lower case, no final dot

	Auth          Auth          `key:"auth" of:"forward scram"`
	CredentialTTL time.Duration `key:"credential_ttl"`
	// ServiceUser and ServicePassword default to the credentials in Upstream,
	// if it has a password.
	ServiceUser     string `key:"service_user"`
	ServicePassword string `key:"service_password" is:"secret"`

	ParkAfter time.Duration `key:"park_after"`

	Health Health       `key:"health"`
	Cache  ProjectCache `key:"cache"`
	Wake   *Wake        `key:"wake"` // nil when the database never sleeps
}

// Health is how a project's hosts are checked.
type Health struct {
	Interval           time.Duration `key:"interval"`
	Timeout            time.Duration `key:"timeout" is:"positive"`
	ConnectionInterval time.Duration `key:"connection_interval"`
	BanTimeout         time.Duration `key:"ban_timeout" is:"positive"`
	RecoverAfter       int           `key:"recover_after" min:"1"`
}

// ProjectCache is what a project caches, and for how long.
type ProjectCache struct {
	Enabled    bool          `key:"enabled"`
	MaxAge     time.Duration `key:"max_age"`
	SWR        time.Duration `key:"swr"`
	Invalidate Invalidate    `key:"invalidate" of:"ttl writes stream"`
	// Rules come from the file first, then from the admin API. Of two rules
	// for one shape, the later wins.
	Rules []Rule `key:"rules"`
}

// Rule overrides the project's cache settings for queries of one shape. Ages
// that the rule left out are filled in from the project.
type Rule struct {
	Query   string        `key:"query" is:"verbatim"`
	Enabled bool          `key:"enabled"`
	MaxAge  time.Duration `key:"max_age"`
	SWR     time.Duration `key:"swr"`
}

// NewProject returns a project with every setting at its default.
func NewProject(id string, upstream *login.Target) *Project {
	return &Project{
		ID:            id,
		Upstream:      upstream,
		MaxReplicaLag: 30 * time.Second,
		PoolMode:      Transaction,
		PoolSize:      20,
		MaxServers:    200,
		MaxClients:    10000,
		QueueTimeout:  30 * time.Second,
		Auth:          AuthForward,
		CredentialTTL: time.Minute,
		ParkAfter:     5 * time.Minute,
		Health: Health{
			Interval:           5 * time.Second,
			Timeout:            5 * time.Second,
			ConnectionInterval: 30 * time.Second,
			BanTimeout:         5 * time.Minute,
			RecoverAfter:       3,
		},
		Cache: ProjectCache{MaxAge: time.Minute, SWR: 30 * time.Second, Invalidate: InvalidateWrites},
	}
}

func (p *Project) setDefaults() { *p = *NewProject("", nil) }

func (r *Rule) setDefaults() { r.Enabled = true }
