// Package relay is what the nodes that serve one project say to each other, and the
// edge's side of it. The project package answers.
//
// A node outside the project's home region is an edge. It has the home node judge its
// logins, and gives each client that misses the cache a stream to a session there.
package relay

import (
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
)

// Place is where this node stands among those that serve a project. Its methods take
// no lock, and work on a lone node, whose Mesh is nil.
type Place struct {
	Mesh   *peer.Mesh
	Config *config.Project
}

// IsEdge reports whether the project's home is another region.
func (p Place) IsEdge() bool {
	return p.Mesh != nil && p.Config.HomeRegion != "" && p.Config.HomeRegion != p.Mesh.Region()
}

// Home returns the node to relay to. It is nil unless this is an edge that reaches one.
func (p Place) Home() *peer.Link {
	if !p.IsEdge() {
		return nil
	}
	return p.Mesh.Home(p.Config.HomeRegion, p.Config.ID)
}

// Peers returns every node that serves the project.
func (p Place) Peers() []*peer.Link { return p.filter(func(*peer.Link) bool { return true }) }

// Siblings returns the nodes that stand where this one does. Without a home region,
// all do.
func (p Place) Siblings() []*peer.Link {
	return p.filter(func(l *peer.Link) bool { return p.Config.HomeRegion == "" || l.Region() == p.Mesh.Region() })
}

// Warden returns the node that starts and stops the database for this one, or nil if
// that is up to this one. Among siblings it is the first by name, so a request that is
// passed on cannot come round again.
func (p Place) Warden() *peer.Link {
	if home := p.Home(); home != nil {
		return home
	}
	var warden *peer.Link
	first := p.Mesh.Name()
	for _, l := range p.Siblings() {
		if !l.Draining() && l.Name() < first {
			warden, first = l, l.Name()
		}
	}
	return warden
}

func (p Place) filter(wanted func(*peer.Link) bool) (links []*peer.Link) {
	for _, l := range p.Mesh.Links() {
		if !l.Ended() && l.Serves(p.Config.ID) && wanted(l) {
			links = append(links, l)
		}
	}
	return links
}
