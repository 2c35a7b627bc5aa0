package rig

import (
	"testing"
	"time"
)

// StartEdge runs one project on a home node and on an edge, which are roundTrip apart.
// The arguments are as for Project.
func StartEdge(t testing.TB, roundTrip time.Duration, id, upstream, settings string) (home, edge *Node) {
	t.Helper()
	m, config := NewMesh(t, roundTrip), Project(id, upstream, "home_region = \"near\"\n"+settings)
	return m.Start(t, "home", "near", config), m.Start(t, "edge", "far", config)
}
