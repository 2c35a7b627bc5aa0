package rig

import (
	"errors"
	"net"
	"sync"
	"syscall"
	"testing"
)

// A Proxy relays TCP on loopback and causes the faults of a network.
type Proxy struct {
	Addr string

	mu       sync.Mutex
	changed  *sync.Cond // stalled was cleared or links were cut
	target   string
	stalled  bool
	listener net.Listener // nil while it refuses connections
	links    map[*link]bool
	accepted int
	sent     int
}

type link struct{ client, server net.Conn }

// NewProxy starts a proxy to target, with no fault.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	p := &Proxy{Addr: FreeAddr(t), target: target, links: map[*link]bool{}}
	p.changed = sync.NewCond(&p.mu)
	p.Heal(t)
	t.Cleanup(p.Refuse)
	return p
}

// BlackHole lets nothing through, not even a close, until Heal. New connections
// are accepted and hear nothing.
func (p *Proxy) BlackHole() { p.locked(func() { p.stalled = true }) }

// Retarget sends new connections elsewhere.
func (p *Proxy) Retarget(target string) { p.locked(func() { p.target = target }) }

// Cut closes the open connections. New ones still work.
func (p *Proxy) Cut() { p.locked(p.cut) }

// Refuse closes the open connections and refuses new ones, until Heal.
func (p *Proxy) Refuse() {
	p.locked(func() {
		if p.listener != nil {
			p.listener.Close()
			p.listener = nil
		}
		p.cut()
	})
}

// Heal ends every fault.
func (p *Proxy) Heal(t testing.TB) {
	t.Helper()
	// A child that was being forked during Refuse holds the port until it has exec'd.
	var err error
	poll(func() bool {
		p.locked(func() { err = p.heal() })
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	Must(t, err)
}

func (p *Proxy) heal() (err error) {
	p.stalled = false
	p.changed.Broadcast()
	if p.listener == nil {
		if p.listener, err = net.Listen("tcp", p.Addr); err == nil {
			go p.accept(p.listener)
		}
	}
	return err
}

// Accepted counts the connections that were ever made.
func (p *Proxy) Accepted() (n int) {
	p.locked(func() { n = p.accepted })
	return n
}

// Open counts the connections that are open now.
func (p *Proxy) Open() (n int) {
	p.locked(func() { n = len(p.links) })
	return n
}

// Sent counts the bytes that were read from clients, held back or not.
func (p *Proxy) Sent() (n int) {
	p.locked(func() { n = p.sent })
	return n
}

func (p *Proxy) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *Proxy) cut() {
	for l := range p.links {
		p.drop(l)
	}
}

func (p *Proxy) drop(l *link) {
	delete(p.links, l)
	l.client.Close()
	if l.server != nil {
		l.server.Close()
	}
	p.changed.Broadcast()
}

func (p *Proxy) accept(listener net.Listener) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		p.locked(func() {
			p.accepted++
			l := &link{client: client}
			p.links[l] = true
			if l.server, err = net.DialTimeout("tcp", p.target, Patience); err != nil || p.listener != listener {
				p.drop(l)
				return
			}
			go p.relay(l, l.server, l.client)
			go p.relay(l, l.client, l.server)
		})
	}
}

func (p *Proxy) relay(l *link, to, from net.Conn) {
	defer p.locked(func() { p.drop(l) })
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		p.locked(func() {
			if from == l.client {
				p.sent += n
			}
			for p.stalled && p.links[l] {
				p.changed.Wait()
			}
		})
		if err != nil {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
