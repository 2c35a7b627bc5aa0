package project

import (
	"context"
	"errors"
	"net/netip"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire"
)

// route is how an active project reaches its database.
type route struct {
	edge bool
	home string // the node that it relays to, or ""
}

func (r route) relays() bool { return r.home != "" }

func (k *keeper) place() relay.Place { return relay.Place{Mesh: k.mesh, Config: k.config} }

// reroute follows the links and the settings. Sessions do not wait for it: each looks for
// a home node whenever it needs a server.
func (k *keeper) reroute(ctx actor.Context) {
	s, place := k.services, k.place()
	if s == nil || k.mesh == nil {
		return
	}
	next := route{edge: place.IsEdge()}
	if home := place.Home(); home != nil {
		next.home = home.Name()
	}
	if next != s.route {
		k.takeRoute(ctx, next)
	}
	for _, d := range s.roster.databases {
		k.tune(d)
	}
}

func (k *keeper) takeRoute(ctx actor.Context, next route) {
	s := k.services
	old := s.route
	s.route = next
	switch {
	case next.relays():
		k.events.Record("relay", "relaying to "+next.home)
	case next.edge:
		k.events.Record("relay", "no node in "+k.config.HomeRegion+" is reachable; connecting directly")
	default:
		k.events.Record("relay", "no longer an edge")
	}
	if next.edge {
		s.shared.Relay.Store(new(session.Relay(s.edge)))
	} else {
		s.shared.Relay.Store(nil)
	}
	if next.relays() != old.relays() {
		s.shared.Primary.StandBy(next.relays())
		s.auth.Disconnect()
		k.replaceReplicas(ctx)
	}
}

// relays reports whether logins and queries go to a home node now.
func (s *services) relays() bool { return s.edge != nil && s.edge.Usable() }

// asleep reports whether background work has to leave the database alone. For an edge that
// relays, the home node decides.
func (s *services) asleep() bool { return s.project.gate.Asleep() && !s.relays() }

// doubts reports whether the home node's allowlist, as last heard, would refuse a login that
// the home node may never hear of.
func (s *services) doubts(addr netip.Addr) bool {
	return s.edge != nil && !allows(s.edge.Allowed(), addr) && s.edge.Place().IsEdge()
}

// screen asks the home node about a doubtful address, since the list may have grown.
func (s *services) screen(ctx context.Context, addr netip.Addr) error {
	if err := s.edge.Screen(ctx, addr); !errors.Is(err, auth.ErrNoHome) {
		return err
	}
	return wire.NotInAllowlist()
}
