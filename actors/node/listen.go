package node

import (
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/listeners"
	"github.com/pgbeamd/pgbeamd/wire/serverless"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// serveBound starts to accept on the listeners that are only bound, or on
// those of them that have one of the roles.
func (a *nodeActor) serveBound(only ...listeners.Role) error {
	var errs []error
	bound := a.bound
	a.bound = nil
	for _, l := range bound {
		if len(only) > 0 && !slices.Contains(only, l.Role) {
			a.bound = append(a.bound, l)
			continue
		}
		switch l.Role {
		case listeners.Peers:
			go a.servePeers(l)
		case listeners.Clients:
			errs = append(errs, a.serveClients(l))
		case listeners.Admin:
			a.admin.Announce(l.Addr())
			go func() { a.stoppedListening(l, a.admin.Serve(l.Listener)) }()
		case listeners.HTTP:
			a.serveHTTP(l)
		}
	}
	return errors.Join(errs...)
}

func (n *node) stoppedListening(l *listeners.Listener, err error) {
	if err != nil && !errors.Is(err, net.ErrClosed) {
		n.Log.Error().Err(err).Str(string(l.Role), l.Address).Msg("listener failed")
	}
}

func (n *node) serveClients(l *listeners.Listener) error {
	accepting, err := socket.Listen(l.Listener)
	if err != nil {
		return err
	}
	l.Stop, l.Socket = accepting.Close, accepting
	n.accepting.Go(func() { n.stoppedListening(l, accepting.Serve(n.accept)) })
	return nil
}

func (n *node) serveHTTP(l *listeners.Listener) {
	// Requests may outlive the [http] table, and then go by its last settings.
	var last atomic.Pointer[config.HTTP]
	last.Store(n.directory.Load().config.HTTP)
	options := serverless.Options{
		Serve: n.acceptTunnel,
		Settings: func() serverless.Settings {
			if c := n.directory.Load().config.HTTP; c != nil && c != last.Load() {
				last.Store(c)
			}
			c := last.Load()
			return serverless.Settings{Origins: c.CORSOrigins, MaxRequest: c.MaxRequest, MaxReply: c.MaxReply}
		},
		Log: n.Log,
	}
	if last.Load().TLS {
		options.Certificate = func() *tls.Certificate { return n.directory.Load().certificate }
	}
	server := serverless.NewServer(options)
	go func() { n.stoppedListening(l, server.Serve(l.Listener)) }()
	l.Stop = func() error {
		n.leaving.Go(func() { _ = server.Shutdown(n.grace) }) // it fails only when time is up
		return l.Close()
	}
}
