package console

import (
	"context"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
)

// PgBouncer's columns come first, by its names. Its "database" is our project,
// and "dbname" is the database in PostgreSQL.
var (
	poolColumns = columns(`database user cl_active:i cl_waiting:i sv_active:i sv_idle:i sv_used:i sv_tested:i sv_login:i
		maxwait:i maxwait_us:i pool_mode dbname host`)
	clientColumns = columns(`type user database state addr port:i connect_time request_time tls application_name
		dbname server_pid:i pinned`)
	serverColumns = columns("type user database state addr port:i connect_time request_time remote_pid:i tls dbname")
	statsColumns  = columns(`database total_xact_count:i total_query_count:i total_sent:i total_query_time:i total_wait_time:i
		avg_xact_count:i avg_query_count:i avg_sent:i avg_query_time:i avg_wait_time:i`)
	databaseColumns = columns(`name host port:i database pool_size:i min_pool_size:i pool_mode max_connections:i
		current_connections:i max_client_connections:i current_client_connections:i paused:i state compute breaker`)
	cacheColumns   = columns("database enabled:i invalidate hits:i misses:i stale:i hit_ratio:f l2_hits:i refreshes:i invalidations:i bypass")
	replicaColumns = columns("database addr port:i state lag_seconds:f error")
)

// subject is one project, as a SHOW command sees it.
type subject struct {
	api.Project
	settings *config.Project
	uptime   time.Duration
	clients  func() []api.Client
}

// each makes a SHOW command from what it shows of one project.
func each(rowsOf func(*subject) []row) runner {
	return func(ctx context.Context, s *session, id string) (rows []row, err error) {
		projects, err := s.projects(ctx, id)
		if err != nil {
			return nil, err
		}
		node, err := s.control.Node(ctx)
		if err != nil {
			return nil, err
		}
		settings, err := s.control.Config(ctx)
		if err != nil {
			return nil, err
		}
		for _, p := range projects {
			clients := func() (clients []api.Client) {
				if p.Clients > 0 {
					clients, _ = s.control.Clients(ctx, p.ID) // one that is stuck or gone must not hide the others
				}
				return clients
			}
			if own := settings.Projects[p.ID]; own != nil {
				rows = append(rows, rowsOf(&subject{p, own, time.Since(node.Started), clients})...)
			}
		}
		return rows, nil
	}
}

func (s *session) projects(ctx context.Context, id string) ([]api.Project, error) {
	if id == "" {
		return s.control.Projects(ctx)
	}
	project, err := s.control.Project(ctx, id)
	return []api.Project{project}, err
}

// poolRows counts each client towards the primary's pool of its user and database.
func poolRows(p *subject) (rows []row) {
	type owner struct{ user, database string }
	active := map[owner]int{}
	pools := slices.Clone(p.Pools)
	for _, client := range p.clients() {
		if client.State != "waiting" {
			active[owner{client.User, client.Database}]++
		}
		isOwn := func(pool api.Pool) bool {
			return !pool.Replica && pool.User == client.User && pool.Database == client.Database
		}
		if !slices.ContainsFunc(pools, isOwn) {
			pools = append(pools, api.Pool{User: client.User, Database: client.Database})
		}
	}
	for _, pool := range pools {
		var clients int
		if key := (owner{pool.User, pool.Database}); !pool.Replica {
			clients, active[key] = active[key], 0
		}
		seconds, fraction := math.Modf(pool.MaxWaitSeconds)
		rows = append(rows, row{
			p.ID, pool.User, clients, pool.Waiting, pool.Active, pool.Idle, 0, pool.Resetting, pool.Dialing,
			int(seconds), microseconds(fraction), p.PoolMode, pool.Database, pool.Host,
		})
	}
	return rows
}

func clientRows(p *subject) (rows []row) {
	for _, c := range p.clients() {
		host, port := split(c.Address)
		rows = append(rows, row{
			"C", c.User, p.ID, c.State, host, port, c.Connected, c.Since, tlsText(c.TLS), c.Application,
			c.Database, int(c.ServerPID), strings.Join(c.Pinned, ", "),
		})
	}
	return rows
}

func serverRows(p *subject) (rows []row) {
	for _, pool := range p.Pools {
		host, port := split(pool.Host)
		for _, s := range pool.Servers {
			rows = append(rows, row{"S", pool.User, p.ID, s.State, host, port, s.Connected, s.Used, int(s.PID), tlsText(s.TLS), pool.Database})
		}
	}
	return rows
}

func statsRows(p *subject) []row {
	s := p.Stats
	perSecond := func(total uint64) int { return int(float64(total) / max(p.uptime.Seconds(), 1)) }
	mean := func(seconds float64, count uint64) int { return microseconds(seconds / float64(max(count, 1))) }
	return []row{{
		p.ID, s.Transactions, s.Queries, s.BytesSent, microseconds(s.QuerySeconds), microseconds(s.WaitSeconds),
		perSecond(s.Transactions), perSecond(s.Queries), perSecond(s.BytesSent),
		mean(s.QuerySeconds, s.Queries), mean(s.WaitSeconds, s.Transactions),
	}}
}

func databaseRows(p *subject) []row {
	var totals api.Totals
	totals.Add(&p.Project)
	own, host := p.settings, p.settings.Upstream.Hosts[0]
	return []row{{
		p.ID, host.Name, int(host.Port), own.Upstream.Database, own.PoolSize, own.MinPoolSize, p.PoolMode, own.MaxServers,
		totals.Servers, own.MaxClients, p.Clients, p.Paused, p.State, p.Compute, p.Breaker.State,
	}}
}

func cacheRows(p *subject) []row {
	c := p.Cache
	var ratio any
	if served := c.Hits + c.Stale; served+c.Misses > 0 {
		ratio = math.Round(1000*float64(served)/float64(served+c.Misses)) / 1000
	}
	return []row{{
		p.ID, p.settings.Cache.Enabled, p.settings.Cache.Invalidate, c.Hits, c.Misses, c.Stale, ratio,
		c.L2Hits, c.Refreshes, c.Invalidations, c.Bypass,
	}}
}

func replicaRows(p *subject) (rows []row) {
	for _, replica := range p.Replicas {
		var lag any
		if replica.LagSeconds != nil {
			lag = *replica.LagSeconds
		}
		host, port := split(replica.Address)
		rows = append(rows, row{p.ID, host, port, replica.State, lag, replica.Error})
	}
	return rows
}

func split(address string) (host string, port int) {
	host, text, err := net.SplitHostPort(address)
	if err != nil {
		return address, 0
	}
	port, _ = strconv.Atoi(text)
	return host, port
}

func microseconds(seconds float64) int { return int(seconds * 1e6) }

func tlsText(on bool) string {
	if on {
		return "TLS"
	}
	return ""
}
