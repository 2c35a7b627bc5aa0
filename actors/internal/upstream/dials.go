package upstream

import (
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Dial implements pool.Driver.
func (h *host) Dial(slot *pool.Slot, urgent bool) {
	d, a := h.dialer(), slot.Account()
	go func() {
		credential := a.Credential()
		s, o := d.throughGate(h.life, urgent, d.login(credential, map[string]string{"database": a.Database}))
		m := dialed{slot: slot, server: s, outcome: o}
		if o.verdict == refused && badCredential(o.err) {
			a.Rejected(credential)
			m.renewed = !a.Credential().Equal(credential)
		}
		if h.ref.Send(m); h.life.Err() != nil && s != nil {
			_ = s.Conn.Close() // nobody may be left to hear of it
		}
	}()
}

func (h *host) dialed(m dialed) {
	o := m.outcome
	current := h.learn(o)
	if o.verdict == reached {
		h.install(m.slot, m.server, o.role, current)
		return
	}
	err := o.clientError()
	switch {
	case m.renewed:
		h.pools.Retire(func(slot *pool.Slot) bool { return slot == m.slot })
		h.pools.DialFailed(m.slot, err)
	case o.verdict == refused:
		full := hasCode(err, wire.CodeTooManyConnections)
		if full {
			h.dropMonitor() // it holds a place that a client needs
			h.health.witness = nil
		}
		h.pools.DialRefused(m.slot, h.now(), wire.AsError(err), full)
	case o.verdict == unwoken:
		h.pools.RefuseAll(err)
		h.pools.DialFailed(m.slot, err)
	default:
		h.pools.DialFailed(m.slot, err)
	}
}

func (h *host) adopt(m donated) {
	index := slices.Index(h.route.target.Hosts, m.server.Host)
	var slot *pool.Slot
	if index == h.route.current && !h.stopped && !h.asleep {
		slot = h.pools.Adopt(m.account)
	}
	if slot == nil {
		go hangUp(m.server)
		return
	}
	h.install(slot, m.server, roleOf(m.server), true)
}

// install puts a new connection in its slot.
func (h *host) install(slot *pool.Slot, conn *login.Server, r role, current bool) {
	slot.Server = h.newServer(slot, conn, r)
	h.health.witness = slot.Account()
	h.pools.Dialed(slot, h.now(), !current)
}

func (h *host) newServer(slot *pool.Slot, conn *login.Server, r role) *Server {
	s := &Server{Server: conn, upstream: h.Upstream, slot: slot, address: addressOf(conn.Conn), role: r, born: time.Now()}
	s.stir.server = s
	return s
}

// learn takes in what an attempt to connect found out. It reports whether a
// connection that it made leads where the upstream does now.
func (h *host) learn(o outcome) (current bool) {
	if o.from.target != h.route.target {
		return false
	}
	switch o.verdict {
	case reached:
		h.breaker.Connected()
		return h.follow(o)
	case refused:
		h.breaker.Connected()
	case unreachable:
		h.failed(o.err)
	case void, unwoken:
	}
	return false
}
