package project

import (
	"context"
	"errors"
	"sync"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

var (
	errNotServed = wire.Unavailable(errors.New("the home node no longer serves this project"))
	errNotHome   = wire.Unavailable(errors.New("the nodes disagree about this project's home region")).
			WithHint("Give the project the same home_region on every node.")
)

// ServePeers answers what other nodes ask of this node's projects. find returns nil for
// an unknown ID, and must be safe from any goroutine.
func ServePeers(mesh *peer.Mesh, find func(id string) *Project) {
	s := &switchboard{mesh: mesh, find: find}
	answer(s, relay.Screen, (*Project).screen)
	answer(s, relay.Prove, (*Project).attest)
	answer(s, relay.Verifier, (*Project).lend)
	answer(s, relay.Judge, (*Project).judge)
	answer(s, relay.Purge, (*Project).purgeForPeer)
	answer(s, relay.Wake, (*Project).wakeForPeer)
	answer(s, relay.Sleep, (*Project).sleepForPeer)
	answer(s, relay.Idle, (*Project).tellIdle)
	answer(s, relay.Yield, (*Project).yield)
	answer(s, relay.Running, (*Project).hearRunning)
	relay.Sessions.Serve(mesh, s.takeSession)
	relay.Tunnels.Serve(mesh, s.takeTunnel)
	relay.Cancel.Serve(mesh, s.cancel)
	feed.Subscriptions.Serve(mesh, s.takeSubscription)
}

// switchboard routes the peers' requests.
type switchboard struct {
	mesh    *peer.Mesh
	find    func(id string) *Project
	streams sync.Map // streamName to the func that cancels its request
}

type streamName struct {
	link *peer.Link
	id   uint64
}

func answer[Request, Reply any](
	s *switchboard, procedure relay.Procedure[Request, Reply], method func(*Project, context.Context, *peer.Link, Request) (Reply, error),
) {
	procedure.Serve(s.mesh, func(ctx context.Context, from *peer.Link, id string, r Request) (none Reply, _ error) {
		p := s.find(id)
		if p == nil {
			return none, errNotServed
		}
		return method(p, ctx, from, r)
	})
}

func (s *switchboard) takeSession(from *peer.Link, id string, h relay.Session, stream *socket.Conn) {
	c := &login.Client{Conn: stream, Addr: h.Addr, User: h.Account.Credential.User}
	if p := s.find(id); p == nil {
		c.Refuse(errNotServed)
	} else {
		p.attend(c, from, h, streamCancels{s, streamName{from, h.ID}})
	}
}

func (s *switchboard) takeTunnel(from *peer.Link, id string, h relay.Tunnel, stream *socket.Conn) {
	ctx, cancel := whileUp(from)
	defer cancel()
	c, err := login.Accept(ctx, stream, login.Options{Tunnel: &login.Tunnel{Addr: h.Addr, TLS: h.TLS}})
	if err != nil {
		return
	}
	c.Secure = true // the edge knows, and refuses a password in clear text itself
	if p := s.find(id); p == nil || c.Cancel != nil {
		c.Refuse(errNotServed)
	} else {
		done := make(chan struct{})
		p.serve(ctx, c, h.Database, streamCancels{s, streamName{from, h.ID}}, edgeLogin, func() { close(done) })
		<-done
	}
}

func (s *switchboard) takeSubscription(from *peer.Link, id string, r feed.Request, stream *socket.Conn) {
	defer stream.Close()
	if p := s.find(id); p != nil {
		p.publish(feed.Subscriber{Link: from, Stream: stream, Database: r.Database}, r.Edge)
	}
}

func (s *switchboard) cancel(ctx context.Context, from *peer.Link, _ string, id uint64) (relay.None, error) {
	if cancel, ok := s.streams.Load(streamName{from, id}); ok {
		cancel.(func(context.Context))(ctx)
	}
	return relay.None{}, nil
}

// streamCancels is the Cancels of one stream. The client's key is the edge's business.
type streamCancels struct {
	switchboard *switchboard
	name        streamName
}

func (c streamCancels) Register(_ login.CancelKey, cancel func(context.Context)) (unregister func(), ok bool) {
	c.switchboard.streams.Store(c.name, cancel)
	return func() { c.switchboard.streams.Delete(c.name) }, true
}

func whileUp(l *peer.Link) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(context.Background())
	stop := context.AfterFunc(l.Context(), func() { cancel(login.ErrClientGone) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// askAll calls every link at once, and returns a reply for each. A failure leaves the
// zero Reply.
func askAll[Request, Reply any](
	ctx context.Context, links []*peer.Link, project string, procedure relay.Procedure[Request, Reply], r Request,
) []Reply {
	ctx, cancel := context.WithTimeout(ctx, childPatience)
	defer cancel()
	replies := make([]Reply, len(links))
	var calls sync.WaitGroup
	for i, l := range links {
		calls.Go(func() { replies[i], _ = procedure.Call(ctx, l, project, r) })
	}
	calls.Wait()
	return replies
}
