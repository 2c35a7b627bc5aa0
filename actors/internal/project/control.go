package project

import (
	"slices"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
)

// setPaused leaves it to Project.Pause to pause the pools, since that has to wait for them.
func (k *keeper) setPaused(paused bool) {
	switch {
	case paused && !k.paused:
		k.events.Record("project", "paused")
	case !paused && k.paused:
		k.events.Record("project", "no longer paused")
	}
	k.paused = paused
	switch s := k.services; {
	case s == nil:
	case paused:
		s.auth.Disconnect()
		for _, d := range s.roster.databases {
			d.Catalog.Disconnect()
		}
	default:
		s.shared.Primary.Resume()
		s.shared.Replicas.Load().Resume()
	}
}

func (k *keeper) reconnect() {
	s := k.services
	if s == nil {
		return
	}
	k.events.Record("project", "reconnecting")
	s.shared.Primary.Reconnect()
	s.shared.Replicas.Load().Reconnect()
	s.forgetUpstream()
}

// forgetUpstream drops what the upstream has told us, since another may answer from now on.
func (s *services) forgetUpstream() {
	s.auth.Forget()
	for _, d := range s.roster.databases {
		d.Catalog.Disconnect()
		d.Catalog.Forget()
		d.tellEdges(feed.Change{DDL: true, Logins: true})
	}
}

func (k *keeper) reconfigure(ctx actor.Context, next *config.Project) {
	old := k.config
	k.config = next
	if k.services != nil {
		k.reconfigureServices(ctx, old)
	}
	if next.ParkAfter != old.ParkAfter {
		k.live(k.parking.Retimed())
	}
	k.configureSleep(old)
}

func (k *keeper) reconfigureServices(ctx actor.Context, old *config.Project) {
	s, next := k.services, k.config
	moved := !next.Upstream.Equal(old.Upstream)
	s.shared.Config.Store(next)
	s.rate.Set(next.QueriesPerSecond, next.Burst)
	s.shared.Primary.Reconfigure(next)
	if !s.shared.Replicas.Load().Reconfigure(next) {
		k.replaceReplicas(ctx)
	}
	proofsVoid := next.Auth != old.Auth || next.ServiceUser != old.ServiceUser || next.ServicePassword != old.ServicePassword
	if moved {
		s.forgetUpstream()
	} else if proofsVoid {
		s.auth.Forget()
	}
	for _, d := range s.roster.databases {
		d.Catalog.Reconfigure(next)
		d.Cache.Reconfigure(next)
		d.tellEdges(feed.Change{All: moved, Logins: proofsVoid || !slices.Equal(next.AllowedCIDRs, old.AllowedCIDRs)})
	}
	k.reroute(ctx)
}
