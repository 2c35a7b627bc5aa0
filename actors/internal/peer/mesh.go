// Package peer connects a node to the others.
//
// The peer actor owns the addresses to dial and the live links, and publishes
// the links as an immutable list. A link is one TCP connection with mutual TLS, and
// an inline actor. It carries streams, opened by either side, each a socket.Conn
// with its own flow control. What they say is up to the packages that use them.
package peer

import (
	"context"
	"crypto/rand"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"
	"github.com/zeebo/xxh3"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/trust"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Options say who a node is. They hold for its life.
type Options struct {
	Name, Region string
	Version      string // of the program, to show
	Successor    bool   // an older process serves too, until Succeeded
	Log          zerolog.Logger

	// Lookup resolves a peer's name. If nil, the system's resolver does.
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
}

// Settings are what a reload can change.
type Settings struct {
	Credentials *trust.Credentials
	Peers       []string // host:port; a name stands for all of its addresses
	Advertise   string   // where others reach this node
	Projects    []string // the IDs of those that this node serves
}

// Mesh is a node's view of its peers, safe from any goroutine. A nil Mesh is a
// lone node, and all its methods work.
type Mesh struct {
	options  Options
	instance string // tells this process from others of the same name
	system   *actor.ActorSystem
	actor    mailbox.Ref

	announced atomic.Pointer[local] // nil before Configure
	links     atomic.Pointer[[]*Link]
	handlers  sync.Map // kind → Handler
	watchers  sync.Map // *func() → nil
}

// local is what a handshake needs to know of this node.
type local struct {
	credentials *trust.Credentials
	standing    standing
}

// Spawn starts the peer actor. It makes no link before Configure, which leaves
// time to register handlers.
func Spawn(parent actor.SpawnerContext, o Options) *Mesh {
	if o.Lookup == nil {
		o.Lookup = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
	m := &Mesh{options: o, instance: rand.Text(), system: parent.ActorSystem()}
	m.links.Store(new([]*Link))
	props := mailbox.Slow(func() actor.Actor { return newPeerActor(m) }, o.Log)
	m.actor = mailbox.To(m.system, parent.Spawn(props))
	return m
}

// Configure puts s in force. Links that the new authority does not vouch for are closed.
func (m *Mesh) Configure(s Settings) {
	m.order(func(done chan<- struct{}) any { return configure{s, done} })
}

// AwaitDials returns when every listed peer has been reached or has failed once, or ctx ends.
func (m *Mesh) AwaitDials(ctx context.Context) {
	if m != nil {
		_, _ = mailbox.Ask(ctx, m.actor, func(done chan<- struct{}) any { return awaitDials{done} })
	}
}

// Retire tells the peers that another process has this node's address. They
// dial it again, and use this process until they have reached that one.
func (m *Mesh) Retire() {
	m.order(func(done chan<- struct{}) any { return advance{retiring, done} })
}

// Succeeded tells the peers that this node's older processes have gone.
func (m *Mesh) Succeeded() {
	m.order(func(done chan<- struct{}) any { return succeeded{done} })
}

// Drain tells the peers to bring no new clients. Links and streams stay open.
func (m *Mesh) Drain() {
	m.order(func(done chan<- struct{}) any { return advance{draining, done} })
}

// Stop closes every link, after a moment for the streams' last bytes.
func (m *Mesh) Stop() {
	if m == nil {
		return
	}
	m.Drain()
	var flushed sync.WaitGroup
	for _, l := range m.Links() {
		flushed.Go(l.flush)
	}
	flushed.Wait()
	m.order(func(chan<- struct{}) any { return stop{} })
}

// order waits until the actor has carried a message out, or has stopped.
func (m *Mesh) order(build func(done chan<- struct{}) any) {
	if m != nil {
		_, _ = mailbox.Ask(context.Background(), m.actor, build)
	}
}

// Name returns this node's name.
func (m *Mesh) Name() string {
	if m == nil {
		return ""
	}
	return m.options.Name
}

// Region returns this node's region.
func (m *Mesh) Region() string {
	if m == nil {
		return ""
	}
	return m.options.Region
}

// Links returns one link to each process that can be reached, draining or not.
// The caller must not change the slice.
func (m *Mesh) Links() []*Link {
	if m == nil {
		return nil
	}
	return *m.links.Load()
}

// MissesAProcess reports whether a peer has an older process that still serves, and that
// this node has no link to. One that has handed over makes no new links.
func (m *Mesh) MissesAProcess() bool {
	links := m.Links() // oldest first
	for i, l := range links {
		if l.standing.Load().Overlaps && !slices.ContainsFunc(links[:i], func(older *Link) bool { return older.name == l.name }) {
			return true
		}
	}
	return false
}

// Home returns the link to the peer in region that takes a project's relayed
// clients, or nil. Nodes that reach the same peers choose the same one, and the
// loss of a peer moves only its own projects.
func (m *Mesh) Home(region, project string) *Link {
	var best *Link
	var bestScore uint64
	for _, l := range m.Links() {
		if l.Region() != region || !l.Serves(project) || l.Draining() || l.Ended() {
			continue
		}
		// Equal scores are two processes of one node, and the later link is the successor's.
		score := xxh3.HashStringSeed(project, l.seed)
		if best == nil || score > bestScore || score == bestScore && l.phase() <= best.phase() {
			best, bestScore = l, score
		}
	}
	return best
}

// Handler serves a stream that a peer opened, on a goroutine of its own. It
// owns the stream, which may outlive the call, and must see that it is closed.
// If two nodes have dialled each other, from may be the link that Links omits.
type Handler = func(from *Link, header []byte, stream *socket.Conn)

// Handle sets the handler for a kind of stream. A stream with none is closed.
func (m *Mesh) Handle(kind string, h Handler) {
	if m != nil {
		m.handlers.Store(kind, h)
	}
}

// Watch has changed called whenever Links, Home or MissesAProcess may answer
// differently. It runs in the peer actor, and must not block.
func (m *Mesh) Watch(changed func()) (unwatch func()) {
	if m == nil {
		return func() {}
	}
	m.watchers.Store(&changed, nil)
	return func() { m.watchers.Delete(&changed) }
}
