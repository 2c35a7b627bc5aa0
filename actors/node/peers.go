package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/trust"
	"github.com/pgbeamd/pgbeamd/actors/internal/project"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/cancels"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/listeners"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/lobby"
)

const (
	// firstDialsPatience is how long a new node keeps clients waiting so that they
	// are relayed from the start.
	firstDialsPatience = 1500 * time.Millisecond

	// After a handover, peers get redialTime and redialTrips round trips to reach the successor.
	redialTime  = time.Second
	redialTrips = 4

	maxPeerHandshakes = 256
	acceptRetry       = 100 * time.Millisecond
)

// spawnMesh leaves the mesh nil if the settings have no [node]. The peer actor
// is no child of the node actor, because its links must outlast the projects.
func (n *node) spawnMesh(root actor.SpawnerContext) {
	if c := n.Config.Node; c != nil {
		n.mesh = peer.Spawn(root, peer.Options{
			Name: c.Name, Region: c.Region, Version: n.Version, Successor: len(n.inheritance.Predecessors) > 0, Log: n.Log,
		})
		n.mesh.Watch(func() { n.actor.Send(linksChanged{}) })
	}
	n.forwarder = cancels.NewForwarder(n.mesh, &n.cancels)
	project.ServePeers(n.mesh, func(id string) *project.Project { return n.directory.Load().projects[id] })
}

// loadCredentials returns nil for a lone node.
func (n *node) loadCredentials(next *config.Node) (*trust.Credentials, error) {
	first := n.Config.Node
	switch {
	case first == nil && next == nil:
		return nil, nil //nolint:nilnil // a lone node has none
	case first == nil || next == nil || first.Name != next.Name || first.Region != next.Region:
		return nil, errors.New("[node] cannot come, go, or change its name or region in a reload; restart, or hand over with SIGUSR2")
	}
	return trust.Load(next.CAFile, next.CertFile, next.KeyFile)
}

func (n *node) configureMesh(d *directory) {
	if c := d.config.Node; c != nil {
		n.mesh.Configure(peer.Settings{
			Credentials: d.credentials, Peers: c.Peers, Advertise: d.advertise, Projects: slices.Collect(maps.Keys(d.projects)),
		})
	}
}

// advertised returns "" for a node that takes no peers.
func advertised(c *config.Node, bound []string) string {
	if c == nil || len(bound) == 0 {
		return ""
	}
	return cmp.Or(c.Advertise, bound[0])
}

// servePeers logs only some refusals: anyone who can reach the port can cause one.
func (n *node) servePeers(l *listeners.Listener) {
	handshakes := lobby.New(maxPeerHandshakes, halfOpenGrace)
	log := n.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			log.Error().Err(err).Msg("cannot accept a peer")
			time.Sleep(acceptRetry)
			continue
		}
		ctx, evict := context.WithCancel(n.grace)
		leave := handshakes.Enter(evict)
		go func() {
			defer evict()
			defer leave()
			if err := n.mesh.Admit(ctx, conn); err != nil && !errors.Is(err, io.EOF) {
				log.Warn().Stringer("address", conn.RemoteAddr()).Err(err).Msg("peer refused")
			}
		}()
	}
}

// meetPeers accepts peers before it waits, or nodes that start together would wait for each other.
func (n *node) meetPeers(ctx context.Context) {
	_ = n.ask(func(reply chan<- error) any { return beginPeering{reply} })
	ctx, cancel := context.WithTimeout(ctx, firstDialsPatience)
	defer cancel()
	n.mesh.AwaitDials(ctx)
}

// passPeersOn sends peers to the successor, and goes on taking their clients
// meanwhile so that none connects to the database itself.
func (n *node) passPeersOn() {
	n.mesh.Retire()
	var wait time.Duration
	for _, l := range n.mesh.Links() {
		wait = max(wait, redialTime+redialTrips*l.RoundTrip())
	}
	select {
	case <-time.After(wait):
	case <-n.logins.Done():
	}
	n.mesh.Drain()
}

// Peers implements admin.Node.
func (n *node) Peers(ctx context.Context) ([]api.Node, error) {
	peers, err := n.mesh.Peers(ctx)
	nodes := make([]api.Node, len(peers))
	for i, p := range peers {
		nodes[i] = api.Node{
			Name: p.Name, Region: p.Region, Address: p.Address, State: p.State, Version: p.Version,
			Ready: p.State == api.NodeUp, Projects: p.Projects,
			Link: &api.Link{
				Since: p.Since, RoundTripSeconds: p.RoundTrip.Seconds(), Streams: p.Streams,
				BytesSent: p.Sent, BytesReceived: p.Received, Error: p.Error,
			},
		}
	}
	return nodes, err
}
