package project

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// client is all that the project keeps for one connection.
type client struct {
	project *Project
	conn    *socket.Conn // nil while it logs in at an edge
	// unregister withdraws the cancel key. The login sets it, or a bridge's session does.
	unregister func()

	// The rest is the actor's once it has heard of the client.
	place   int // in keeper.clients, counting from 1; 0 if not admitted
	who     identity
	session session.Session // zero during the login
}

func (c *client) joined() bool { return c.session != session.Session{} }

// ended is called once, by the login if that fails and otherwise by the session.
func (c *client) ended() {
	if c.unregister != nil {
		c.unregister()
	}
	c.project.ref.Send(left{c})
}

// cancel goes by way of the actor, and so cannot overtake the start of the session.
func (c *client) cancel(ctx context.Context) {
	s, _ := ask(ctx, c.project, func(reply chan<- session.Session) any { return findSession{c, reply} })
	if s != (session.Session{}) {
		s.Cancel(ctx)
	}
}

func (p *Project) admit(ctx context.Context, c *client, addr netip.Addr, e entrance) (admission, error) {
	a, err := ask(ctx, p, func(reply chan<- admission) any { return arrived{c, addr, e, reply} })
	return a, errors.Join(err, a.err)
}

func (k *keeper) admit(ctx actor.Context, m arrived) admission {
	c, addr, loggedIn := m.client, m.addr, m.entrance == edgeStream
	switch {
	// A stream that crossed the news of a drain carries a request, which a client of our own could finish.
	case k.draining && (!loggedIn || len(k.drainers) == 0):
		return admission{err: wire.AdminShutdown()}
	case m.entrance != ownLogin && k.place().IsEdge():
		return admission{err: errNotHome}
	case !allows(k.config.AllowedCIDRs, addr):
		return admission{err: wire.NotInAllowlist()}
	case !loggedIn && k.services != nil && k.services.throttle.Blocked(addr):
		return admission{err: wire.TooManyAuthAttempts()}
	case len(k.clients) >= k.config.MaxClients:
		return admission{err: wire.TooManyClients()}
	}
	k.clients = append(k.clients, c)
	c.place = len(k.clients)
	k.arrive(ctx)
	return admission{services: k.services, account: k.services.roster.find(c.who)}
}

func (k *keeper) arrive(ctx actor.Context) {
	k.live(k.parking.Arrived())
	if k.services == nil {
		k.assemble(ctx)
	}
}

// allows treats a client on a Unix socket, which has no address, as one on loopback.
func allows(allowed []netip.Prefix, addr netip.Addr) bool {
	if len(allowed) == 0 {
		return true
	}
	if !addr.IsValid() {
		return allows(allowed, netip.AddrFrom4([4]byte{127, 0, 0, 1})) || allows(allowed, netip.IPv6Loopback())
	}
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(allowed, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (k *keeper) startSession(ctx actor.Context, m welcomed) {
	c, g := m.client, m.greeting
	if m.services != k.services {
		_ = c.conn.Close()
		c.ended()
		return
	}
	c.who = identity{g.Account.User, g.Account.Database} // shared, unlike the client's own strings
	k.join(c, session.Spawn(ctx, session.Client{
		Conn: c.conn, Addr: m.addr, TLS: m.tls, Project: &k.services.shared, Database: &k.database(ctx, c.who.database).Database,
		Account: g.Account, Startup: g.Startup, Status: g.Status, Closed: c.ended,
	}))
}

func (k *keeper) startBridge(ctx actor.Context, m bridged) {
	c, l := m.client, m.link
	if m.services != k.services {
		_ = c.conn.Close()
		l.ended()
		return
	}
	k.join(c, session.SpawnBridge(ctx, session.Bridge{
		Client: c.conn, Server: l.server, Info: m.info, Project: &k.services.shared, Key: l.register, Closed: l.ended,
	}))
}

func (k *keeper) join(c *client, s session.Session) {
	c.session = s
	k.history.logins++
	if k.draining {
		s.Drain()
	}
}

func (k *keeper) remove(c *client) {
	if c.place == 0 {
		return
	}
	last := len(k.clients) - 1
	k.clients[last].place = c.place
	k.clients[c.place-1] = k.clients[last]
	k.clients[last], c.place = nil, 0
	k.clients = k.clients[:last]
	k.live(k.parking.Left())
	k.answerDrainers()
}

// killClients ends every connection. Each is still reported as having left.
func (k *keeper) killClients(why *wire.Error) {
	for _, c := range k.clients {
		if c.joined() {
			c.session.Kill(why)
		} else if c.conn != nil {
			_ = c.conn.Close()
		}
	}
}

// drain also ends the sweep: the next daemon's clients may be using the database already.
func (k *keeper) drain(reply chan<- error) {
	k.draining = true
	k.drainers = append(k.drainers, reply)
	k.applyPolicy(false)
	for _, c := range k.clients {
		if c.joined() {
			c.session.Drain()
		}
	}
	k.answerDrainers()
}

func (k *keeper) answerDrainers() {
	if len(k.clients) > 0 {
		return
	}
	for _, reply := range k.drainers {
		reply <- nil
	}
	k.drainers = nil
}
