package node

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project"
)

const (
	// reconfigurePatience is how long a change waits for projects to confirm it.
	reconfigurePatience = 2 * time.Second
	// replaceDelay keeps a project that fails as it starts from taking a core.
	replaceDelay = 200 * time.Millisecond
)

// updateProjects spawns the new projects and tells those that changed.
func (a *nodeActor) updateProjects(ctx actor.Context, old *directory, c *config.Config) map[string]*project.Project {
	patience, cancel := context.WithTimeout(a.grace, reconfigurePatience)
	defer cancel()
	var told sync.WaitGroup
	defer told.Wait()
	projects := make(map[string]*project.Project, len(c.Projects))
	for id, settings := range c.Projects {
		p := old.projects[id]
		if p == nil {
			p = a.spawn(ctx, settings)
		} else if settings != old.config.Projects[id] {
			told.Go(func() {
				if err := p.Reconfigure(patience, settings); err != nil {
					a.Log.Warn().Str("project", id).Err(err).Msg("the project has not confirmed its new settings")
				}
			})
		}
		projects[id] = p
	}
	return projects
}

// removeProjects drains, in the background, the projects that c no longer has.
func (a *nodeActor) removeProjects(old *directory, c *config.Config) {
	for id, p := range old.projects {
		if c.Projects[id] != nil {
			continue
		}
		delete(a.children, p.PID().Id)
		a.Log.Info().Str("project", id).Msg("project removed")
		a.leaving.Go(func() {
			ctx, cancel := context.WithTimeout(a.grace, c.DrainTimeout)
			defer cancel()
			a.dismiss(ctx, p)
		})
	}
}

func (a *nodeActor) spawn(ctx actor.Context, settings *config.Project) *project.Project {
	p := project.Spawn(ctx, project.Options{Config: settings, Store: a.store, Mesh: a.mesh, Log: a.Log})
	a.children[p.PID().Id] = settings.ID
	return p
}

// childStopped notices a project that failed. Its clients went with it, but new ones should get in.
func (a *nodeActor) childStopped(who *actor.PID) {
	id, wanted := a.children[who.Id]
	delete(a.children, who.Id)
	if wanted && a.now() <= serving {
		a.Log.Error().Str("project", id).Msg("the project failed, and starts again")
		a.actor.After(replaceDelay, replaceProject{id, a.directory.Load().projects[id]})
	}
}

func (a *nodeActor) replace(ctx actor.Context, m replaceProject) {
	next := *a.directory.Load()
	if next.projects[m.id] != m.failed || a.now() > serving {
		return
	}
	next.projects = maps.Clone(next.projects)
	next.projects[m.id] = a.spawn(ctx, next.config.Projects[m.id])
	a.directory.Store(&next)
}
