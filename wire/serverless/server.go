// Package serverless serves clients that cannot open a TCP socket, in the two
// protocols of the @neondatabase/serverless driver: SQL as JSON at POST /sql,
// and PostgreSQL's own protocol in a WebSocket at /v2.
//
// It runs no query itself. Each request or WebSocket becomes an ordinary client
// connection, so logins, pools, limits and the cache apply unchanged.
package serverless

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const (
	maxHeaders  = 32 << 10
	idleTimeout = 2 * time.Minute
)

// Options connect a Server to the rest of the proxy.
type Options struct {
	// Serve treats conn as a client that has just connected, and owns it. It is
	// called on a goroutine of its own.
	Serve func(conn *socket.Conn, t login.Tunnel)

	// Settings is called for each request.
	Settings func() Settings

	// Certificate is called for each TLS handshake. Without it, the server
	// speaks plain HTTP, and only to loopback.
	Certificate func() *tls.Certificate

	Log zerolog.Logger
}

// Settings may change while the server runs.
type Settings struct {
	Origins    []string // that browsers may call from: scheme://host[:port], or *
	MaxRequest int      // bytes of JSON
	MaxReply   int
}

// Server is the HTTP front end.
type Server struct {
	options Options
	http    http.Server
	tunnels sync.WaitGroup

	patience  time.Duration // with a client that is sending
	keepalive time.Duration // between pings
}

// NewServer returns a server that is not yet listening.
func NewServer(o Options) *Server {
	s := &Server{options: o, patience: 5 * time.Second, keepalive: 30 * time.Second}
	s.http.Handler = http.HandlerFunc(s.route)
	s.http.ReadHeaderTimeout = s.patience
	s.http.IdleTimeout = idleTimeout
	s.http.MaxHeaderBytes = maxHeaders
	s.http.HTTP2 = &http.HTTP2Config{SendPingTimeout: s.keepalive, WriteByteTimeout: replyPatience}
	s.http.ErrorLog = slog.NewLogLogger(zerolog.NewSlogHandler(o.Log), slog.LevelDebug)
	if o.Certificate != nil {
		s.http.TLSConfig = &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return o.Certificate(), nil },
		}
	}
	return s
}

// Serve accepts connections on l, and returns nil after Shutdown.
func (s *Server) Serve(l net.Listener) (err error) {
	if s.options.Certificate != nil {
		err = s.http.ServeTLS(l, "", "")
	} else {
		err = s.http.Serve(l)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// Shutdown stops accepting, and waits for requests and WebSockets to end. When
// ctx ends first, it aborts the requests. A WebSocket ends with its session.
func (s *Server) Shutdown(ctx context.Context) error {
	if err := s.http.Shutdown(ctx); err != nil {
		return errors.Join(err, s.http.Close())
	}
	ended := make(chan struct{})
	go func() {
		s.tunnels.Wait()
		close(ended)
	}()
	select {
	case <-ended:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// route answers /sql and /v2.
func (s *Server) route(w http.ResponseWriter, r *http.Request) {
	settings := s.options.Settings()
	trusted := allowOrigin(w, r, settings.Origins)
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // an invalid address is not loopback
	tunnel := login.Tunnel{Addr: peer, TLS: r.TLS != nil}

	var err error
	switch {
	case r.URL.Path != "/sql" && r.URL.Path != "/v2":
		err = refuse(http.StatusNotFound, wire.CodeProtocolViolation, "no such route: use POST /sql, or a WebSocket at /v2")
	case !tunnel.TLS && !peer.Addr().Unmap().IsLoopback():
		err = refuse(http.StatusForbidden, wire.CodeInvalidAuthorization, "plain HTTP is served only on loopback: set http.tls = true")
	case r.URL.Path == "/v2":
		s.serveWebSocket(w, r, tunnel, trusted)
	case r.Method == http.MethodPost:
		err = s.serveSQL(w, r, tunnel, settings)
	case r.Method == http.MethodOptions:
		err = preflight(w, trusted)
	default:
		w.Header().Set("Allow", "POST, OPTIONS")
		err = refuse(http.StatusMethodNotAllowed, wire.CodeProtocolViolation, "/sql takes only POST")
	}
	if err != nil {
		s.fail(w, r, err)
	}
}

// serverName is what a client of the wire protocol would send in its TLS
// handshake to reach host[:port].
func serverName(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	if _, err := netip.ParseAddr(strings.Trim(address, "[]")); err == nil {
		return ""
	}
	return address
}
