package control

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

const (
	// statusTimeout is how long a project has before it is called unresponsive.
	statusTimeout = 2 * time.Second
	// listTimeout bounds a question to all projects, or for a list from one.
	listTimeout = 10 * time.Second
	// atOnce is how many projects are questioned together.
	atOnce = 128
)

func (c *Control) find(ctx context.Context, id string) (*entry, Project, error) {
	v, err := c.view(ctx)
	if err != nil {
		return nil, nil, err
	}
	project, running := c.options.Node.Project(id)
	if v.projects[id] == nil || !running {
		return nil, nil, noProject(id)
	}
	return v.projects[id], project, nil
}

// Projects returns the state of every project, in order of ID.
func (c *Control) Projects(ctx context.Context) ([]api.Project, error) {
	v, err := c.view(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	all := make([]api.Project, len(v.projects))
	ids := v.ids()
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range min(atOnce, len(ids)) {
		workers.Go(func() {
			for i := taken.Add(1) - 1; i < int64(len(ids)); i = taken.Add(1) - 1 {
				project, _ := c.options.Node.Project(ids[i])
				all[i] = status(ctx, v.projects[ids[i]], project)
			}
		})
	}
	workers.Wait()
	return all, nil
}

// Project returns one project's state, settings and rules.
func (c *Control) Project(ctx context.Context, id string) (api.Project, error) {
	e, project, err := c.find(ctx, id)
	if err != nil {
		return api.Project{}, err
	}
	state := status(ctx, e, project)
	state.Settings, state.Rules = e.defined.Settings(), e.rules()
	return state, nil
}

// status never fails: a project that is stuck, or was just removed and so is
// nil, reads as unresponsive.
func status(ctx context.Context, e *entry, project Project) api.Project {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	state := api.Project{State: api.Unresponsive, Compute: "unknown", Breaker: api.Breaker{State: "closed"}}
	if project != nil {
		if reported, err := project.Status(ctx); err == nil {
			state = reported
		}
	}
	settings := e.effective
	state.ID, state.Source = settings.ID, e.source()
	state.PoolMode, state.Upstream = string(settings.PoolMode), settings.Upstream.String()
	state.Replicas, state.Pools = notNil(state.Replicas), notNil(state.Pools)
	return state
}

// Clients returns a project's client connections.
func (c *Control) Clients(ctx context.Context, id string) ([]api.Client, error) {
	_, clients, err := list(ctx, c, id, Project.Clients)
	return clients, err
}

// Events returns a project's recent events, oldest first.
func (c *Control) Events(ctx context.Context, id string) ([]api.Event, error) {
	_, events, err := list(ctx, c, id, Project.Events)
	return events, err
}

func list[T any](ctx context.Context, c *Control, id string, ask func(Project, context.Context) ([]T, error)) (*entry, []T, error) {
	e, project, err := c.find(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*statusTimeout)
	defer cancel()
	items, err := ask(project, ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = Errorf(context.DeadlineExceeded, "project %q did not answer in time", id)
	}
	return e, notNil(items), err
}

// notNil makes an empty list [] rather than null in JSON.
func notNil[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}
