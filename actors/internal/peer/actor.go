package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
)

// maxLinks bounds the connections to and from peers.
const maxLinks = 1024

var (
	errStopped  = errors.New("this node is stopping")
	errTooMany  = fmt.Errorf("this node has %d links already", maxLinks)
	errUnlisted = errors.New("the peer is no longer listed")
)

type peerActor struct {
	*Mesh
	local
	ctx    context.Context // of the resolvers and diallers
	cancel context.CancelFunc

	entries map[string]*entry  // by their text in Settings.Peers
	targets map[string]*target // by address
	live    []*Link            // oldest first
	lost    []Status           // peers that had dialled this node, oldest first
	waiting []chan<- struct{}  // for the first dials
}

func newPeerActor(m *Mesh) *peerActor {
	a := &peerActor{Mesh: m, entries: map[string]*entry{}, targets: map[string]*target{}}
	a.standing.Overlaps = m.options.Successor
	a.ctx, a.cancel = context.WithCancel(context.Background())
	return a
}

func (a *peerActor) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case configure:
		a.configure(m.settings)
		m.done <- struct{}{}
	case awaitDials:
		a.waiting = append(a.waiting, m.done)
	case advance:
		a.advance(m.to)
		m.done <- struct{}{}
	case succeeded:
		a.standing.Overlaps = false
		a.announce()
		m.done <- struct{}{}
	case resolved:
		a.resolved(m)
	case dialFailed:
		a.dialFailed(m.target, m.err)
	case linked:
		a.add(m.link)
		m.done <- struct{}{}
	case unlinked:
		a.remove(m.link)
	case standingChanged:
		a.publish()
	case describe:
		m.reply <- a.describe()
	case stop:
		ctx.Stop(ctx.Self())
	case *actor.Stopping:
		a.cancel()
		for _, l := range a.live {
			l.close(errStopped)
		}
		a.live = nil
		a.publish()
	}
	if len(a.waiting) > 0 && a.triedAll() {
		for _, done := range a.waiting {
			done <- struct{}{}
		}
		a.waiting = nil
	}
}

func (a *peerActor) configure(s Settings) {
	if s.Credentials != a.credentials {
		for _, l := range a.live {
			if err := s.Credentials.Verify(l.chain); err != nil {
				l.close(err)
			}
		}
	}
	a.credentials = s.Credentials
	a.standing.Advertise, a.standing.Projects = s.Advertise, slices.Sorted(slices.Values(s.Projects))
	a.announce()
	a.list(slices.DeleteFunc(slices.Clone(s.Peers), func(address string) bool { return address == s.Advertise }))
}

func (a *peerActor) advance(to phase) {
	a.standing.Phase = max(a.standing.Phase, to)
	a.announce()
	a.cancel()
}

// announce gives this node's state to the handshakes and the links, once it is configured.
func (a *peerActor) announce() {
	if a.credentials == nil {
		return
	}
	a.announced.Store(new(a.local))
	for _, l := range a.live {
		l.announce()
	}
}

func (a *peerActor) add(l *Link) {
	// The authority may have changed during the handshake.
	if err := a.credentials.Verify(l.chain); err != nil {
		l.close(err)
		return
	}
	if len(a.live) >= maxLinks {
		l.close(errTooMany)
		return
	}
	if t := l.target; t != nil {
		t.name, t.region, t.err = l.Name(), l.Region(), nil
	}
	if !a.reaches(l.instance) {
		l.log.Info().Str("region", l.Region()).Stringer("address", l.conn.RemoteAddr()).Msg("peer connected")
	}
	a.live = append(a.live, l)
	a.lost = slices.DeleteFunc(a.lost, func(s Status) bool { return s.Name == l.Name() })
	a.publish()
	l.start()
}

func (a *peerActor) remove(l *Link) {
	a.live = slices.DeleteFunc(a.live, func(other *Link) bool { return other == l })
	a.publish()
	cause := context.Cause(l.ctx)
	if l.target != nil {
		l.target.err = cause
	}
	switch {
	case a.reaches(l.instance):
	case l.phase() != serving:
		l.log.Info().Msg("peer left")
	default:
		l.log.Warn().Err(cause).Msg("peer lost")
		a.remember(l, cause)
	}
}

func (a *peerActor) reaches(instance string) bool {
	return slices.ContainsFunc(a.live, func(l *Link) bool { return l.instance == instance })
}

// publish keeps the oldest link to each process, so that a second connection moves nothing.
func (a *peerActor) publish() {
	var links []*Link
	for _, l := range a.live {
		i := slices.IndexFunc(links, func(other *Link) bool { return other.instance == l.instance })
		if i < 0 {
			links = append(links, l)
		} else if l.phase() < links[i].phase() {
			links[i] = l
		}
	}
	a.links.Store(&links)
	for key := range a.watchers.Range {
		if changed, ok := key.(*func()); ok {
			(*changed)()
		}
	}
}
