package peer

import (
	"context"
	"crypto/x509"
	"errors"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"
	"github.com/zeebo/xxh3"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const flushTimeout = 500 * time.Millisecond

// ErrLinkDown is the error of every stream and call whose link has ended.
var ErrLinkDown = errors.New("the link to the peer is down")

// Link is one connection to a peer. It is safe from any goroutine. Once it has
// ended it stays so, and a new connection is a new Link.
type Link struct {
	mesh   *Mesh
	target *target // nil if the peer dialled
	log    zerolog.Logger

	name, region, version, instance string
	seed                            uint64 // of the name, for Home
	chain                           []*x509.Certificate
	since                           time.Time

	conn    *socket.Conn
	actor   mailbox.Ref // a carrier
	ready   mailbox.Signal
	touched atomic.Pointer[stream] // a stack of the streams that have news for the actor

	ctx     context.Context // its cause is why the link ended
	end     context.CancelCauseFunc
	leaving context.Context // ends with the link, or when the peer stops serving
	leave   context.CancelFunc

	standing  atomic.Pointer[standing] // the peer's
	news      chan struct{}            // this node's may have changed
	dismissed atomic.Bool

	roundTrip, streams atomic.Int64
	received, sent     atomic.Uint64
}

// newLink returns a link that moves no byte before start.
func newLink(m *Mesh, conn *socket.Conn, chain []*x509.Certificate, peer greeting, t *target) *Link {
	l := &Link{
		mesh: m, target: t, log: m.options.Log.With().Str("peer", peer.Name).Logger(),
		name: peer.Name, region: peer.Region, version: peer.Version, instance: peer.Instance,
		seed: xxh3.HashString(peer.Name), chain: chain, since: time.Now(),
		conn: conn, news: make(chan struct{}, 1),
	}
	l.standing.Store(&peer.Standing)
	l.ctx, l.end = context.WithCancelCause(context.Background())
	l.leaving, l.leave = context.WithCancel(l.ctx)
	props := mailbox.Inline(func() actor.Actor { return &carrier{Link: l} }, l.log)
	l.actor = mailbox.To(m.system, m.system.Root.Spawn(props))
	return l
}

// Name returns the peer's name.
func (l *Link) Name() string { return l.name }

// Region returns the peer's region.
func (l *Link) Region() string { return l.region }

// Context ends with the link, before any of its streams says so.
func (l *Link) Context() context.Context { return l.ctx }

// Ended reports whether the link is down.
func (l *Link) Ended() bool { return l.ctx.Err() != nil }

// RoundTrip returns the time that the latest heartbeat took, or 0 before the first.
func (l *Link) RoundTrip() time.Duration { return time.Duration(l.roundTrip.Load()) }

func (l *Link) start() {
	context.AfterFunc(l.ctx, func() { l.mesh.actor.Send(unlinked{l}) })
	go l.sendStandings()
	l.actor.Send(carry{})
}

// wake has the poller give the actor a turn. The caller may hold the lock of a stream
// that the turn will need, so it must not run on this stack.
func (l *Link) wake() { l.conn.Later(&l.ready) }

// close ends the link and its streams. The first cause is the one that counts.
func (l *Link) close(cause error) {
	l.end(cause)
	l.actor.Stop()
}

// flush gives closing streams a moment, and waits until the peer has read what they wrote.
func (l *Link) flush() {
	pause(l.ctx, beat/4)
	ctx, cancel := context.WithTimeout(l.ctx, flushTimeout+l.RoundTrip())
	defer cancel()
	_, _ = mailbox.Ask(ctx, l.actor, func(done chan<- struct{}) any { return flush{done} }) // the link ends either way
}
