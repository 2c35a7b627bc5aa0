package rig

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/authority"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/distance"
)

// A Mesh is daemons that trust each other. Each dials those that were added
// before it, through a Proxy for that pair.
type Mesh struct {
	// CertDir holds the authority, and each node's files by its name.
	CertDir string
	Nodes   []*Node

	roundTrip time.Duration
	authority *authority.Authority
	paths     map[[2]*Node]*Proxy
}

// A Node is a daemon in a Mesh.
type Node struct {
	*Daemon
	Name, Region string
	PeerAddr     string
	Peers        []string // read by Configure

	mesh *Mesh
}

// NewMesh returns a mesh with no nodes, whose regions are roundTrip apart.
func NewMesh(t testing.TB, roundTrip time.Duration) *Mesh {
	t.Helper()
	m := &Mesh{CertDir: t.TempDir(), roundTrip: roundTrip, paths: map[[2]*Node]*Proxy{}}
	var err error
	m.authority, err = authority.Open(m.CertDir)
	Must(t, err)
	return m
}

// Start adds a node, runs it, and waits until it is linked with all the others.
// The config is as for rig.Start, without [node].
func (m *Mesh) Start(t testing.TB, name, region, config string) *Node {
	t.Helper()
	n := m.Prepare(t, name, region, config)
	n.Start(t)
	m.AwaitLinks(t)
	return n
}

// Prepare adds a node but does not start it.
func (m *Mesh) Prepare(t testing.TB, name, region, config string) *Node {
	t.Helper()
	_, err := m.authority.Issue(name, 365*24*time.Hour)
	Must(t, err)
	n := &Node{Daemon: Prepare(t, ""), Name: name, Region: region, PeerAddr: FreeAddr(t), mesh: m}
	for _, other := range m.Nodes {
		target := other.PeerAddr
		if other.Region != region {
			target = m.Far(t, target)
		}
		path := NewProxy(t, target)
		m.paths[[2]*Node{n, other}], m.paths[[2]*Node{other, n}] = path, path
		n.Peers = append(n.Peers, path.Addr)
	}
	m.Nodes = append(m.Nodes, n)
	n.Configure(t, config)
	return n
}

// Far returns an address that leads to addr as from another region.
func (m *Mesh) Far(t testing.TB, addr string) string {
	t.Helper()
	if m.roundTrip == 0 {
		return addr
	}
	far, err := distance.Listen(t.Context(), addr, m.roundTrip)
	Must(t, err)
	return far
}

// Path returns the only way between two nodes. Its faults leave the round trip as it is.
func (m *Mesh) Path(a, b *Node) *Proxy { return m.paths[[2]*Node{a, b}] }

// AwaitLinks waits until every running node sees every other as up.
func (m *Mesh) AwaitLinks(t testing.TB) {
	t.Helper()
	running := func(n *Node) bool { return n.Process != nil && !n.Exited() }
	for _, n := range m.Nodes {
		for _, other := range m.Nodes {
			if n != other && running(n) && running(other) {
				n.AwaitPeer(t, other.Name, "up")
			}
		}
	}
}

// AwaitPeer waits until n shows a peer in a state: up, retiring, draining or down.
func (n *Node) AwaitPeer(t testing.TB, name, state string) {
	t.Helper()
	Eventually(t, fmt.Sprintf("%s to see %s as %s", n.Name, name, state), func() bool {
		var nodes []struct{ Name, State string }
		n.Admin(t, "GET", "/v1/nodes", &nodes)
		for _, peer := range nodes[1:] {
			if peer.Name == name && peer.State == state {
				return true
			}
		}
		return false
	})
}

// Configure is Daemon.Configure with the node's own [node] table added.
func (n *Node) Configure(t testing.TB, config string) {
	t.Helper()
	caFile, _ := n.mesh.authority.Files(authority.Name)
	certFile, keyFile := n.mesh.authority.Files(n.Name)
	peers := strings.ReplaceAll(fmt.Sprintf("%q", n.Peers), " ", ", ")
	n.Daemon.Configure(t, fmt.Sprintf(
		"%s\n[node]\nname = %q\nregion = %q\nlisten = %q\npeers = %s\nca_file = %q\ncert_file = %q\nkey_file = %q\n",
		config, n.Name, n.Region, n.PeerAddr, peers, caFile, certFile, keyFile))
}
