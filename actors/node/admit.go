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

func (n *node) seat(conn *socket.Conn) (leaveLobby func()) {
	return n.lobby.Enter(func() { _ = conn.Close() })
}

// admit takes a new connection to its project, the console or a cancel.
func (n *node) admit(conn *socket.Conn, tunnel *login.Tunnel, leaveLobby func()) {
	defer func() {
		if fault := recover(); fault != nil {
			leaveLobby()
			_ = conn.Close()
			n.Log.Error().Any("panic", fault).Bytes("stack", debug.Stack()).Msg("panic in a login")
		}
	}()
	client, err := n.greet(conn, tunnel)
	leaveLobby()
	switch {
	case err != nil:
		n.Log.Debug().Stringer("client", conn.RemoteAddr()).Err(err).Msg("connection ended before its login")
	case client.Cancel != nil:
		n.cancel(*client.Cancel)
		_ = conn.Close()
	case n.now() == draining:
		client.Refuse(shuttingDown())
	case client.Database == config.ConsoleDatabase:
		n.admin.Console(n.logins, client)
	default:
		n.route(client)
	}
}

// greet goes on during a drain, when clients may still want to cancel.
func (n *node) greet(conn *socket.Conn, tunnel *login.Tunnel) (*login.Client, error) {
	options := login.Options{Tunnel: tunnel}
	if d := n.directory.Load(); tunnel == nil {
		options.Certificate, options.RequireTLS, options.ProxyFrom = d.certificate, d.config.TLS.Require, d.config.ProxyProtocolFrom
	}
	ctx, cancel := context.WithTimeout(n.grace, loginTimeout)
	defer cancel()
	return login.Accept(ctx, conn, options)
}

func (n *node) route(client *login.Client) {
	d := n.directory.Load()
	id, database, err := d.routes.Find(client)
	if err != nil {
		n.Log.Info().Stringer("client", client.Conn.RemoteAddr()).Err(err).Msg("client refused")
		client.Refuse(err)
		return
	}
	d.projects[id].Serve(n.logins, client, database, &n.cancels)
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
