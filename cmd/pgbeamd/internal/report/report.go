package report

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

const (
	noProjects = "There is no project."
	queryWidth = 100
)

// Status prints a node and what each of its projects is doing.
func Status(w io.Writer, node api.Node, projects []api.Project) {
	ready := "ready"
	if !node.Ready {
		ready = "not ready"
	}
	fmt.Fprintf(w, "pgbeamd %s on %s is %s (pid %d, up %s), listening on %s\n\n",
		node.Version, node.Name, ready, node.PID, age(node.Started), strings.Join(node.Listen, ", "))
	states(w, projects)
	var notes []string
	if node.Store.Error != "" {
		notes = append(notes, node.Store.Error)
	}
	if node.Cache.L2 == "down" {
		notes = append(notes, "the shared cache (L2) does not answer")
	}
	for _, p := range projects {
		notes = append(notes, remarks(p)...)
	}
	printNotes(w, notes)
}

// Project prints one project in full. Of its clients, it lists the pinned.
func Project(w io.Writer, p api.Project, clients []api.Client) {
	fmt.Fprintf(w, "%s: %s, %s mode\n\n", p.ID, Plain(p.Upstream), p.PoolMode)
	states(w, []api.Project{p})
	printNotes(w, remarks(p))
	fmt.Fprintln(w)
	table(w, "USER,DATABASE,HOST,BUSY,IDLE,LIMIT,WAITING", "No pool is open.", p.Pools, func(pool api.Pool) []any {
		return []any{pool.User, pool.Database, pool.Host, pool.Active, pool.Idle, pool.Size, pool.Waiting}
	})
	if len(p.Replicas) > 0 {
		fmt.Fprintln(w)
		table(w, "REPLICA,STATE,LAG,ERROR", "", p.Replicas, func(r api.Replica) []any {
			lag := "unknown"
			if r.LagSeconds != nil {
				lag = seconds(*r.LagSeconds)
			}
			return []any{r.Address, r.State, lag, r.Error}
		})
	}
	if clients = slices.DeleteFunc(clients, func(c api.Client) bool { return len(c.Pinned) == 0 }); len(clients) > 0 {
		fmt.Fprintln(w)
		Clients(w, clients)
	}
}

func states(w io.Writer, projects []api.Project) {
	const titles = "PROJECT,STATE,COMPUTE,BREAKER,CLIENTS,WAITING,SERVERS,QUERIES,CACHED"
	table(w, titles, noProjects, projects, func(p api.Project) []any {
		var totals api.Totals
		totals.Add(&p)
		if p.Paused {
			p.State += ", paused"
		}
		if p.ComputePinned {
			p.Compute += ", pinned"
		}
		return []any{
			p.ID, p.State, p.Compute, p.Breaker.State, p.Clients, totals.Waiting, totals.Servers,
			p.Stats.Queries, percent(p.Cache.Hits+p.Cache.Stale, p.Stats.Queries),
		}
	})
}

// remarks returns what an operator should know that no column shows.
func remarks(p api.Project) (notes []string) {
	note := func(format string, a ...any) { notes = append(notes, p.ID+": "+fmt.Sprintf(format, a...)) }
	if trouble := p.Trouble(); trouble != "" {
		note("%s", trouble)
	}
	for _, reason := range slices.Sorted(maps.Keys(p.Pins)) {
		note("%s pinned to a server: %s", plural(p.Pins[reason], "client"), reason)
	}
	for _, replica := range p.Replicas {
		if replica.State == "banned" || replica.State == "lagging" {
			note("replica %s is %s", replica.Address, replica.State)
		}
	}
	if p.Cache.Bypass != "" {
		note("the cache is bypassed: %s", p.Cache.Bypass)
	}
	return notes
}

func printNotes(w io.Writer, notes []string) {
	if len(notes) > 0 {
		fmt.Fprintln(w)
	}
	for _, note := range notes {
		fmt.Fprintln(w, Plain(note))
	}
}

// Projects prints how projects are defined.
func Projects(w io.Writer, projects []api.Project) {
	table(w, "PROJECT,STATE,SOURCE,POOL MODE,REPLICAS,UPSTREAM", noProjects, projects, func(p api.Project) []any {
		return []any{p.ID, p.State, p.Source, p.PoolMode, len(p.Replicas), p.Upstream}
	})
}

// Cache prints projects' cache look-ups.
func Cache(w io.Writer, projects []api.Project) {
	table(w, "PROJECT,HITS,STALE,MISSES,HIT RATIO,FROM L2,REFRESHES,INVALIDATIONS", noProjects, projects, func(p api.Project) []any {
		c := p.Cache
		return []any{p.ID, c.Hits, c.Stale, c.Misses, percent(c.Hits+c.Stale, c.Hits+c.Stale+c.Misses), c.L2Hits, c.Refreshes, c.Invalidations}
	})
}

// Clients prints client connections.
func Clients(w io.Writer, clients []api.Client) {
	table(w, "CLIENT,USER,DATABASE,APPLICATION,STATE,AGE,SERVER,PINNED BY", "No client is connected.", clients, func(c api.Client) []any {
		var server any = none
		if c.ServerPID != 0 {
			server = c.ServerPID
		}
		return []any{c.Address, c.User, c.Database, c.Application, c.State, age(c.Connected), server, strings.Join(c.Pinned, ", ")}
	})
}

// Queries prints query shapes.
func Queries(w io.Writer, queries []api.Query) {
	table(w, "SHAPE,CALLS,HITS,MEAN,TOTAL,CHANGED,ADVICE,RULE,QUERY", "No query has run yet.", queries, func(q api.Query) []any {
		rule := none
		if q.Rule != nil {
			if rule = "off"; q.Rule.Enabled {
				rule = q.Rule.MaxAge
			}
		}
		return []any{
			q.Shape, q.Calls, percent(q.Hits, q.Calls), seconds(q.TotalSeconds / float64(max(q.Calls, 1))), seconds(q.TotalSeconds),
			percent(q.Changed, q.Compared), q.Recommendation.Action, rule, clip(q.Query, queryWidth),
		}
	})
}

// Events prints a project's events.
func Events(w io.Writer, events []api.Event) {
	table(w, "TIME,KIND,EVENT", "Nothing has happened yet.", events, func(e api.Event) []any {
		return []any{e.Time.Local().Format(time.DateTime), e.Kind, e.Message}
	})
}
