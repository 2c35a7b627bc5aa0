package upstream

import (
	"context"
	"sync"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// call is one Connect or Open. Its goroutine sends callBegan and, whatever
// happens, callEnded.
type call struct {
	wake, bridge bool
	reply        chan admission

	// The rest is the actor's.
	answered bool
	queued   bool
	waiter   pool.Waiter
	slot     *pool.Slot // a bridge's
}

type admission struct {
	dialer dialer
	locate attempt // if set, a login that finds the writable host for a bridge
	err    error
}

func (c *call) answer(a admission) {
	c.answered = true
	c.reply <- a
}

// begin waits for leave to connect.
func (u *Upstream) begin(ctx context.Context, c *call) admission {
	c.reply = make(chan admission, 1)
	u.ref.Send(callBegan{c})
	select {
	case a := <-c.reply:
		return a
	case <-ctx.Done():
		return admission{err: wire.Unavailable(ctx.Err())}
	case <-u.life.Done():
		return admission{err: wire.AdminShutdown()}
	}
}

// Connect logs in outside the pools, through the breaker, the choice of host and
// the gate. It waits while the upstream is paused. Without wake it fails with
// ErrAsleep while the database sleeps. Any other error has a *wire.Error in its chain.
func (u *Upstream) Connect(ctx context.Context, c login.Credential, params map[string]string, wake bool) (*login.Server, error) {
	s, err := u.connect(ctx, c, params, wake)
	if !wake || !hasCode(err, wire.CodeTooManyConnections) {
		return s, err
	}
	// Our own idle servers may be what fills PostgreSQL.
	if made, _ := mailbox.Ask(ctx, u.ref, func(reply chan<- bool) any { return makeRoom{reply} }); !made {
		return nil, err
	}
	return u.connect(ctx, c, params, wake)
}

func (u *Upstream) connect(ctx context.Context, c login.Credential, params map[string]string, wake bool) (*login.Server, error) {
	this := &call{wake: wake}
	a := u.begin(ctx, this)
	if a.err != nil {
		u.ref.Send(callEnded{call: this})
		return nil, a.err
	}
	s, o := a.dialer.throughGate(ctx, wake, a.dialer.login(c, params))
	u.ref.Send(callEnded{this, o})
	return s, o.clientError()
}

// Open connects for a bridge, which logs in by itself. The connection counts
// towards max_servers, and keeps the database awake, until done is called.
func (u *Upstream) Open(ctx context.Context) (conn *socket.Conn, h login.Host, done func(), err error) {
	this := &call{wake: true, bridge: true}
	a := u.begin(ctx, this)
	if a.err != nil {
		u.ref.Send(callEnded{call: this})
		return nil, login.Host{}, nil, a.err
	}
	s, o := a.dialer.throughGate(ctx, true, a.open)
	if o.err != nil {
		u.ref.Send(callEnded{this, o})
		return nil, login.Host{}, nil, o.clientError()
	}
	u.ref.Send(bridged{this, s, o})
	return s.Conn, s.Host, sync.OnceFunc(func() { u.ref.Send(callEnded{call: this}) }), nil
}

// open is a bridge's attempt. Only a login shows a host's role, so among several
// hosts the service user goes first.
func (a admission) open(ctx context.Context, h login.Host) (*login.Server, error) {
	if a.locate != nil {
		scout, err := a.locate(ctx, h)
		if err == nil {
			_, err = a.dialer.vet(ctx, scout)
			hangUp(scout)
		}
		if judge(err) == unreachable {
			return nil, err
		}
	}
	conn, err := login.Open(ctx, a.dialer.target, h)
	if err != nil {
		return nil, err
	}
	return &login.Server{Conn: conn, Host: h}, nil
}

func (h *host) callBegan(c *call) {
	h.calls[c] = struct{}{}
	if c.wake {
		h.usage.recent = true
	}
	switch {
	case h.stopped:
		c.answer(admission{err: wire.AdminShutdown()})
	case c.bridge:
		c.queued, c.waiter.Ticket = true, c
		h.pools.Wait(&c.waiter, nil, h.now())
	case !h.pools.Paused():
		h.admit(c)
	}
}

func (h *host) admit(c *call) {
	a := admission{dialer: h.dialer(), err: h.Admit()}
	if !c.wake && h.sleeping() {
		a.err = ErrAsleep
	}
	if credential, ok := ServiceCredential(h.config); ok && c.bridge && a.dialer.choosy() {
		a.locate = a.dialer.login(credential, h.checkParams())
	}
	c.answer(a)
}

func (h *host) bridged(m bridged) {
	h.usage.loans++
	m.call.slot.Server = h.newServer(m.call.slot, m.server, unknownRole)
	h.learn(m.outcome)
}

func (h *host) callEnded(c *call, o outcome) {
	delete(h.calls, c)
	if c.wake {
		h.usage.recent = true
	} else if o.verdict == unreachable && !h.replica {
		// Our own helpers retry quickly, and would open the breaker over a brief restart.
		o.verdict = void
	}
	h.learn(o)
	switch {
	case c.queued:
		h.pools.Withdraw(&c.waiter, ErrWithdrawn)
	case c.slot != nil:
		h.pools.Discard(c.slot)
	}
}

// makeRoom closes an idle server, and answers when its backend has gone.
func (h *host) makeRoom(reply chan<- bool) {
	for _, slot := range h.pools.Slots() {
		if slot.State() == pool.Idle {
			serverOf(slot).parting.gone = func() { reply <- true }
			h.pools.Discard(slot)
			return
		}
	}
	reply <- false
}
