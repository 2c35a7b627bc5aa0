package peer

import (
	"context"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/trust"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// testNode is a mesh that accepts on loopback, and echoes streams of kind "echo".
type testNode struct {
	*Mesh
	settings Settings
	address  string
	addrs    atomic.Pointer[[]netip.Addr] // what every name resolves to
}

func credentials(t *testing.T, ca *localca.Identity) *trust.Credentials {
	return &trust.Credentials{Certificate: ca.Issue(t, "node").Certificate, Authorities: ca.Roots()}
}

// start makes a node whose region is its name up to the first hyphen.
func start(t *testing.T, ca *localca.Identity, name string, peers ...string) *testNode {
	return startWith(t, ca, Options{Name: name}, peers...)
}

func startWith(t *testing.T, ca *localca.Identity, o Options, peers ...string) *testNode {
	n := &testNode{settings: Settings{Credentials: credentials(t, ca), Peers: peers, Projects: []string{"shop"}}}
	n.addrs.Store(new([]netip.Addr))
	o.Region, _, _ = strings.Cut(o.Name, "-")
	o.Log = zerolog.Nop()
	o.Lookup = func(context.Context, string) ([]netip.Addr, error) {
		if addrs := *n.addrs.Load(); addrs != nil {
			return addrs, nil
		}
		return nil, &net.DNSError{Err: "no such host"}
	}
	n.Mesh = Spawn(mailbox.NewSystem(o.Log).Root, o)
	t.Cleanup(n.Stop)
	n.Handle("echo", func(_ *Link, header []byte, s *socket.Conn) {
		defer s.Close()
		_, _ = s.Write(header)
		_, _ = io.Copy(s, s)
	})
	n.Configure(n.settings)
	n.address = listen(t, func(conn net.Conn) { _ = n.Admit(t.Context(), conn) })
	return n
}

func listen(t *testing.T, serve func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return listener.Addr().String()
}

// path leads to a node, and loses every byte while it has no destination.
type path struct {
	address string
	to      atomic.Pointer[testNode]
}

func newPath(t *testing.T, to *testNode) *path {
	p := new(path)
	p.to.Store(to)
	p.address = listen(t, func(near net.Conn) {
		n := p.to.Load()
		if n == nil {
			_ = near.Close()
			return
		}
		if far, err := net.Dial("tcp", n.address); err == nil {
			go p.carry(far, near)
			p.carry(near, far)
		}
	})
	return p
}

func (p *path) carry(dst, src net.Conn) {
	buf := make([]byte, 32<<10)
	for n, err := src.Read(buf); err == nil; n, err = src.Read(buf) {
		if p.to.Load() != nil {
			_, _ = dst.Write(buf[:n])
		}
	}
	if p.to.Load() != nil {
		_ = dst.Close()
	}
}

func pair(t *testing.T) (edge, home *testNode, link *Link) {
	t.Parallel()
	ca := localca.New(t)
	home = start(t, ca, "us-1")
	edge = start(t, ca, "eu-1", home.address)
	return edge, home, edge.linkTo(t, "us-1")
}

func (n *testNode) linkTo(t *testing.T, name string) (found *Link) {
	t.Helper()
	eventually(t, "a link to "+name, func() bool {
		for _, l := range n.Links() {
			if l.Name() == name && !l.Ended() {
				found = l
			}
		}
		return found != nil
	})
	return found
}

// awaitDown waits until n shows one peer, which is down for a reason that has part in it.
func (n *testNode) awaitDown(t *testing.T, part string) {
	t.Helper()
	eventually(t, "a peer to be down with "+part, func() bool {
		peers, _ := n.Peers(t.Context())
		return len(peers) == 1 && peers[0].State == Down && strings.Contains(peers[0].Error, part)
	})
}

func wantEcho(t *testing.T, l *Link) {
	t.Helper()
	s := l.Open("echo", []byte("head "))
	defer s.Close()
	_, err := s.Write([]byte("body"))
	must(t, err)
	must(t, s.CloseWrite())
	if got, err := io.ReadAll(s); string(got) != "head body" || err != nil {
		t.Fatalf("echo gave %q, %v", got, err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
