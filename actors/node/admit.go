package node

import (
	"context"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/lobby"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const (
	loginTimeout  = 15 * time.Second
	cancelTimeout = 10 * time.Second

	// At most maxHalfOpen connections may owe their startup packet, and one keeps
	// its place for halfOpenGrace however many others come.
	maxHalfOpen   = 4096
	halfOpenGrace = time.Second
)

// newLobby leaves three quarters of the descriptors to clients and servers.
func newLobby() *lobby.Lobby {
	size := uint64(maxHalfOpen)
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil {
		size = max(1, min(size, limit.Cur/4))
	}
	return lobby.New(int(size), halfOpenGrace)
}

// accept is the socket.Handler for clients. A full lobby holds the next ones back.
func (n *node) accept(conn *socket.Conn) (rest func()) {
	n.broom.Note()
	n.accepting.Add(1)
	a := &arrival{node: n, conn: conn, done: n.accepting.Done}
	if a.leaveLobby = n.lobby.TryEnter(a.evict); a.leaveLobby == nil {
		return a.awaitSeat
	}
	a.await()
	return nil
}

// acceptTunnel is accept for a connection inside another. It may block.
func (n *node) acceptTunnel(conn *socket.Conn, t login.Tunnel) {
	(&arrival{node: n, conn: conn, tunnel: &t, done: func() {}}).awaitSeat()
}

// arrival takes a new connection to its project, the console or a cancel. After
// awaitSeat its methods may run on a poller.
type arrival struct {
	*node
	conn       *socket.Conn
	tunnel     *login.Tunnel
	leaveLobby func()
	done       func() // called when the login is over
}

func (a *arrival) evict() { _ = a.conn.Close() }

func (a *arrival) awaitSeat() {
	a.leaveLobby = a.lobby.Enter(a.evict)
	a.await()
}

// await goes on during a drain, when clients may still want to cancel.
func (a *arrival) await() {
	began := time.Now()
	login.Await(a.grace, a.conn, began.Add(loginTimeout), func(ctx context.Context) {
		defer a.rescue()
		client, err := login.Accept(ctx, a.conn, a.offer(time.Since(began)))
		a.leaveLobby()
		if err != nil {
			a.Log.Debug().Stringer("client", a.conn.RemoteAddr()).Err(err).Msg("connection ended before its login")
			a.done()
			return
		}
		a.direct(client)
	})
}

func (a *arrival) rescue() {
	if fault := recover(); fault != nil {
		a.Log.Error().Any("panic", fault).Bytes("stack", debug.Stack()).Msg("panic in a login")
		a.leaveLobby()
		a.evict()
		a.done()
	}
}

func (a *arrival) offer(waited time.Duration) login.Options {
	if a.tunnel != nil {
		return login.Options{Tunnel: a.tunnel, Waited: waited}
	}
	d := a.directory.Load()
	return login.Options{Certificate: d.certificate, RequireTLS: d.config.TLS.Require, ProxyFrom: d.config.ProxyProtocolFrom, Waited: waited}
}

func (a *arrival) direct(client *login.Client) {
	switch {
	case client.Cancel != nil:
		a.aside(func() {
			a.cancel(*client.Cancel)
			a.evict()
		})
	case a.now() == draining:
		client.Refuse(shuttingDown())
		a.done()
	case client.Database == config.ConsoleDatabase:
		a.aside(func() { a.admin.Console(a.logins, client) })
	default:
		a.route(client)
	}
}

// aside ends the login with work that blocks.
func (a *arrival) aside(work func()) {
	a.conn.Detach()
	go func() {
		defer a.rescue()
		work()
		a.done()
	}()
}

func (a *arrival) route(client *login.Client) {
	d := a.directory.Load()
	id, database, err := d.routes.Find(client)
	if err != nil {
		a.Log.Info().Stringer("client", client.Conn.RemoteAddr()).Err(err).Msg("client refused")
		client.Refuse(err)
		a.done()
		return
	}
	d.projects[id].Serve(a.logins, client, database, &a.cancels, a.done)
}

// cancel returns when the request has been delivered: the client takes the end
// of its connection to mean that.
func (n *node) cancel(key login.CancelKey) {
	ctx, cancel := context.WithTimeout(n.grace, cancelTimeout)
	defer cancel()
	if !n.cancels.Cancel(ctx, key) {
		n.inheritance.Predecessors.Cancel(ctx, key)
		n.forwarder.Cancel(ctx, key)
	}
}

// shuttingDown is what PostgreSQL tells a new client while it stops.
func shuttingDown() *wire.Error {
	return wire.Errorf(wire.CodeCannotConnectNow, "the database system is shutting down").Fatal()
}
