package project

import (
	"cmp"
	"context"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/compute"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/parking"
)

func (p *Project) look(ctx context.Context, withClients bool) (view, error) {
	return ask(ctx, p, func(reply chan<- view) any { return look{withClients, reply} })
}

// Status says what the project is doing. It does not resume a parked one.
func (p *Project) Status(ctx context.Context) (api.Project, error) {
	v, err := p.look(ctx, false)
	if err != nil || v.services == nil {
		return v.status, err
	}
	status := v.status
	primary, err := v.services.shared.Primary.Status(ctx)
	if err != nil {
		return status, err
	}
	status.Breaker, status.Degraded = primary.Breaker, primary.Degraded
	status.Pools = append(status.Pools, primary.Pools...)
	status.Stats.Transactions += primary.Transactions
	status.Stats.WaitSeconds += primary.WaitSeconds
	status.Pins = v.services.shared.Pins()
	replicas, err := v.services.shared.Replicas.Load().Status(ctx)
	status.Replicas = append(status.Replicas, replicas.Replicas...)
	status.Pools = append(status.Pools, replicas.Pools...)
	status.Stats.Transactions += replicas.Transactions
	status.Stats.WaitSeconds += replicas.WaitSeconds
	return status, err
}

// Clients lists the clients that have logged in, oldest first.
func (p *Project) Clients(ctx context.Context) ([]api.Client, error) {
	v, err := p.look(ctx, true)
	if err != nil {
		return nil, err
	}
	clients := make([]api.Client, 0, len(v.sessions))
	for _, s := range v.sessions {
		info, err := s.Info(ctx)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		} else if err != nil {
			continue // it has just left
		}
		clients = append(clients, info)
	}
	slices.SortFunc(clients, func(a, b api.Client) int { return a.Connected.Compare(b.Connected) })
	return clients, nil
}

// Queries returns the statistics of each query shape.
func (p *Project) Queries(ctx context.Context) ([]api.Query, error) {
	v, err := p.look(ctx, false)
	if err != nil || v.history == nil {
		return []api.Query{}, err
	}
	return v.history.shapes.Queries(), nil
}

// Events returns the recent transitions, oldest first. It does not need the actor, so it
// answers even if that is stuck.
func (p *Project) Events(context.Context) ([]api.Event, error) {
	recent := p.events.Recent()
	all := make([]api.Event, len(recent))
	for i, e := range recent {
		all[i] = api.Event(e)
	}
	return all, nil
}

func (k *keeper) view(withClients bool) view {
	v := view{place: k.place(), services: k.services, history: k.history, status: api.Project{
		ID: k.id, State: api.Active, Paused: k.paused, Compute: compute.Running.String(), Clients: len(k.clients),
		Breaker: api.Breaker{State: "closed"}, Replicas: []api.Replica{}, Pools: []api.Pool{},
	}}
	if k.parking.State() == parking.Parked {
		v.status.State = api.Parked
	}
	k.count(&v.status)
	if k.services == nil {
		for _, r := range k.config.Replicas {
			v.status.Replicas = append(v.status.Replicas, api.Replica{Address: r.Hosts[0].String(), State: "unknown"})
		}
		return v
	}
	for _, d := range k.services.roster.databases {
		v.status.Cache.Bypass = cmp.Or(v.status.Cache.Bypass, d.Cache.Bypass())
	}
	if withClients {
		for _, c := range k.clients {
			if c.joined() {
				v.sessions = append(v.sessions, c.session)
			}
		}
	}
	return v
}

func (k *keeper) count(status *api.Project) {
	stats := &status.Stats
	if h := k.history; h != nil {
		*stats, status.Cache = h.shapes.Totals(), h.cache.Snapshot()
		stats.Logins, stats.Transactions, stats.WaitSeconds = h.logins, h.transactions, h.waitSeconds
	}
	stats.Refused = k.refused.Load()
	if s := k.sleeper; s != nil {
		status.Compute, status.ComputePinned = s.state.String(), s.pinned
		stats.Wakes, stats.WakeFailures, stats.Sleeps = s.wakes, s.failures, s.sleeps
	}
}
