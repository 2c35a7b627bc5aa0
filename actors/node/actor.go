package node

import (
	"errors"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/certificate"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/listeners"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/route"
)

// nodeActor is the parent of every project, and the only writer of the directory.
type nodeActor struct {
	*node
	listeners listeners.Set
	bound     []*listeners.Listener // open, but not yet accepting
	children  map[string]string     // the projects' IDs, by their actors'
	overlaps  int                   // reasons to think that another process serves the same projects
}

func newNodeActor(n *node) *nodeActor {
	return &nodeActor{node: n, children: map[string]string{}, listeners: listeners.Set{Inherited: n.inheritance.Sockets}}
}

func (a *nodeActor) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case applySettings:
		m.reply <- a.apply(ctx, m.config, m.reloaded)
	case beginPeering:
		m.reply <- a.serveBound(listeners.Peers)
	case beginServing:
		err := a.serveBound()
		if err == nil {
			a.listeners.Adopt()
		}
		m.reply <- err
	case lendSockets:
		m.reply <- a.listeners.Sockets()
	case overlapChanged:
		a.overlaps += m.by
		a.guardCache()
		m.reply <- nil
	case linksChanged:
		a.guardCache()
	case closeListeners:
		a.listeners.Close(m.handedOver)
		m.reply <- nil
	case drainProjects:
		a.listeners.Retire(listeners.HTTP)
		for _, p := range a.directory.Load().projects {
			a.leaving.Go(func() { a.dismiss(a.grace, p) })
		}
		m.reply <- nil
	case *actor.Terminated:
		a.childStopped(m.Who)
	case replaceProject:
		a.replace(ctx, m)
	case *actor.Stopped:
		close(a.stopped)
	}
}

// apply does all that can fail before anything that a client could notice.
func (a *nodeActor) apply(ctx actor.Context, c *config.Config, reloaded bool) error {
	if a.now() > serving {
		return errors.New("the node is stopping")
	}
	old := a.directory.Load()
	if old == nil {
		old, reloaded = &directory{config: c}, true
	}
	next := *old
	next.config, next.routes = c, route.New(c)
	if reloaded {
		if err := a.reopen(&next); err != nil {
			return err
		}
		zerolog.SetGlobalLevel(c.LogLevel)
		a.warnOfRestart(c)
	}
	next.projects = a.updateProjects(ctx, old, c)
	a.directory.Store(&next)
	a.configureMesh(&next)
	a.removeProjects(old, c)
	if a.now() == serving {
		if err := a.serveBound(); err != nil {
			a.Log.Error().Err(err).Msg("cannot accept on a new listener")
		}
	}
	return nil
}

// reopen brings d's certificates and listeners in line with its settings.
func (a *nodeActor) reopen(d *directory) (err error) {
	if old := a.directory.Load(); old != nil && togglesTLS(old.config.HTTP, d.config.HTTP) {
		return errors.New("http.tls cannot change while http.listen stays the same; restart, or hand over with SIGUSR2")
	}
	if d.certificate, err = certificate.Load(d.config); err != nil {
		return err
	}
	if d.credentials, err = a.loadCredentials(d.config.Node); err != nil {
		return err
	}
	added, err := a.listeners.Update(listeners.Wanted(d.config))
	if err != nil {
		return err
	}
	a.bound = append(a.bound, added...)
	d.listen, d.admin = a.listeners.Addresses(listeners.Clients), a.listeners.Addresses(listeners.Admin)[0]
	d.advertise = advertised(d.config.Node, a.listeners.Addresses(listeners.Peers))
	return nil
}

func togglesTLS(old, next *config.HTTP) bool {
	return old != nil && next != nil && old.Listen == next.Listen && old.TLS != next.TLS
}

func (a *nodeActor) warnOfRestart(c *config.Config) {
	if c.Cache != a.Config.Cache {
		a.Log.Warn().Msg("the change to [cache] takes effect at the next restart or handover")
	}
}
