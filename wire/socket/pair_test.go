package socket

import (
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
)

const patience = time.Minute

// bell is an Owner for a test's goroutine.
type bell chan struct{}

func attach(c *Conn) bell {
	b := make(bell, 1)
	c.Attach(b)
	return b
}

func (b bell) Ready() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func (b bell) wait(t *testing.T) {
	t.Helper()
	select {
	case <-b:
	case <-time.After(patience):
		t.Fatal("Ready was never called")
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T, network string) *Listener {
	t.Helper()
	address := "127.0.0.1:0"
	if network == "unix" {
		dir, err := os.MkdirTemp("", "socket") // t.TempDir is too long for a socket's name
		check(t, err)
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		address = filepath.Join(dir, "s")
	}
	plain, err := new(net.ListenConfig).Listen(t.Context(), network, address)
	check(t, err)
	l, err := Listen(plain)
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func acceptOne(l *Listener) (accepted *Conn, err error) {
	_, err = l.untilRest(func(c *Conn) func() {
		accepted = c
		return func() {}
	})
	return accepted, err
}

// connect returns a Conn and its peer, which is one of the standard library's.
func connect(t *testing.T, l *Listener) (*Conn, net.Conn) {
	t.Helper()
	peer, err := new(net.Dialer).DialContext(t.Context(), l.Addr().Network(), l.Addr().String())
	check(t, err)
	c, err := acceptOne(l)
	check(t, err)
	t.Cleanup(func() { _, _ = c.Close(), peer.Close() })
	return c, peer
}

func tlsConfigs(t *testing.T) (server, client *tls.Config) {
	t.Helper()
	ca := localca.New(t)
	return &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "server", "localhost").Certificate}},
		&tls.Config{RootCAs: ca.Roots(), ServerName: "localhost"}
}

// secure peeks at the first byte, as a server that allows direct TLS does.
func secure(t *testing.T, c *Conn, peer net.Conn) net.Conn {
	t.Helper()
	server, client := tlsConfigs(t)
	secured := tls.Client(peer, client)
	done := make(chan error, 1)
	go func() { done <- secured.HandshakeContext(t.Context()) }()
	first := make([]byte, 1)
	_, err := c.Read(first)
	check(t, err)
	c.Unread(first)
	state, err := c.StartTLS(t.Context(), func(c net.Conn) *tls.Conn { return tls.Server(c, server) })
	check(t, err)
	check(t, <-done)
	if state.ServerName != "localhost" {
		t.Fatalf("server name %q", state.ServerName)
	}
	return secured
}

func eachDriver(t *testing.T, test func(t *testing.T)) {
	t.Helper()
	for _, driver := range []string{"uring", "epoll", "portable"} {
		t.Run(driver, func(t *testing.T) {
			t.Setenv("PGBEAMD_DRIVER", driver)
			test(t)
		})
	}
}

// eachKind runs test on every driver and kind of stream.
func eachKind(t *testing.T, test func(t *testing.T, c *Conn, peer net.Conn)) {
	t.Helper()
	eachDriver(t, func(t *testing.T) {
		for _, network := range []string{"tcp", "unix"} {
			t.Run(network, func(t *testing.T) {
				c, peer := connect(t, listen(t, network))
				test(t, c, peer)
			})
		}
		t.Run("tls", func(t *testing.T) {
			c, peer := connect(t, listen(t, "tcp"))
			test(t, c, secure(t, c, peer))
		})
	})
	t.Run("pipe", func(t *testing.T) {
		ours, peer := net.Pipe()
		c := Wrap(ours)
		t.Cleanup(func() { _, _ = c.Close(), peer.Close() })
		test(t, c, peer)
	})
}
