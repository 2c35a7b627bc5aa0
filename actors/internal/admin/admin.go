// Package admin joins the admin actor to its front ends: the JSON API with the
// dashboard and the metrics, and the SQL console. The actor is in control.
package admin

import (
	"context"
	"errors"
	stdlog "log"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/console"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/token"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/web"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

type (
	// Options is what Start needs.
	Options = control.Options
	// Node is the running daemon.
	Node = control.Node
	// Project is a running project.
	Project = control.Project
)

// requestGrace is how long Stop lets requests finish.
const requestGrace = 2 * time.Second

// Admin is a running admin actor and its front ends.
type Admin struct {
	log      zerolog.Logger
	token    *token.Keeper
	control  *control.Control
	server   *http.Server
	consoles *console.Server
}

// Start finds or makes the token, reads the store, and gives the node its first settings.
func Start(ctx context.Context, o Options) (*Admin, error) {
	keeper, err := token.New(o.Config.StateDir, o.Config.Admin.Token)
	if err != nil {
		return nil, err
	}
	a := &Admin{log: o.Log, token: keeper}
	if a.control, err = control.Start(ctx, o, a.reloaded); err != nil {
		return nil, err
	}
	a.consoles = console.New(a.control, keeper, o.Log)
	a.server = &http.Server{
		Handler:           web.New(a.control, keeper),
		ErrorLog:          stdlog.New(o.Log, "", 0),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    16 << 10,
	}
	return a, nil
}

func (a *Admin) reloaded(c *config.Config) {
	if err := a.token.Set(c.Admin.Token); err != nil {
		a.log.Error().Err(err).Msg("the CLI will not find the admin token")
	}
}

// Announce tells the CLI on this machine where to find the API, until Stop.
func (a *Admin) Announce(address net.Addr) {
	if err := a.token.Announce(localURL(address)); err != nil {
		a.log.Warn().Err(err).Msg("the CLI will not find this daemon without --admin and --token")
	}
}

// Serve answers HTTP on l until it is closed or Stop is called, and then
// returns nil. It may be called again with another listener.
func (a *Admin) Serve(l net.Listener) error {
	err := a.server.Serve(l)
	if errors.Is(err, http.ErrServerClosed) || errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// localURL returns how a program on this machine reaches a listener.
func localURL(address net.Addr) string {
	bound, err := netip.ParseAddrPort(address.String())
	if err == nil && bound.Addr().IsUnspecified() {
		return "http://" + netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port()).String()
	}
	return "http://" + address.String()
}

// Console authenticates a client of the SQL console, serves it until it leaves,
// ctx ends or Stop is called, and closes it.
func (a *Admin) Console(ctx context.Context, c *login.Client) { a.consoles.Serve(ctx, c) }

// Reload reads the settings file again, and logs the outcome.
func (a *Admin) Reload(ctx context.Context) error { return a.control.Reload(ctx) }

// Token returns the admin token in force.
func (a *Admin) Token() string { return a.token.Token() }

// Stop closes the front ends and ends the actor.
func (a *Admin) Stop(ctx context.Context) {
	a.token.Withdraw()
	a.consoles.Stop()
	ctx, cancel := context.WithTimeout(ctx, requestGrace)
	defer cancel()
	if a.server.Shutdown(ctx) != nil {
		_ = a.server.Close()
	}
	a.control.Stop(ctx)
}
