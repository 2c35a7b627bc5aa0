package cancels

import (
	"context"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	cancelKind = "cancel"

	// maxForwards bounds the requests that are with peers. Anyone can send one
	// with no login, and each costs a call to every peer.
	maxForwards = 512
)

// Forwarder takes a cancel request to the node that has its client. A load
// balancer sends it anywhere, since it comes on a connection of its own.
type Forwarder struct {
	mesh     *peer.Mesh
	underWay chan struct{}
}

// NewForwarder also delivers peers' requests to the clients in d. Those go no further.
func NewForwarder(mesh *peer.Mesh, d *Directory) *Forwarder {
	peer.Serve(mesh, cancelKind, func(ctx context.Context, _ *peer.Link, key login.CancelKey) (bool, error) {
		return d.Cancel(ctx, key), nil
	})
	return &Forwarder{mesh, make(chan struct{}, maxForwards)}
}

// Cancel asks every peer, because a key says nothing of its node and a bridged
// client's is the server's own. It returns when one has delivered the request,
// or none can. A request beyond maxForwards is dropped.
func (f *Forwarder) Cancel(ctx context.Context, key login.CancelKey) {
	select {
	case f.underWay <- struct{}{}:
		defer func() { <-f.underWay }()
	default:
		return
	}
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	links := f.mesh.Links()
	answers := make(chan bool, len(links))
	for _, l := range links {
		go func() {
			delivered, _ := peer.Call[login.CancelKey, bool](ctx, l, cancelKind, key) // a failure is one more no
			answers <- delivered
		}()
	}
	for range links {
		if <-answers {
			return
		}
	}
}
