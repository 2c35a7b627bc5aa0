package upstream

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
)

func (h *host) acquire(t *Ticket) {
	w := &t.waiter
	w.Ticket, w.Impatient, w.Background = t, t.NoQueue, t.Background
	if !t.Background {
		h.usage.recent = true
	}
	if slot := h.pools.Take(w, t.Account); slot != nil {
		h.lend(t, slot)
		return
	}
	switch {
	case h.stopped:
		t.answer(nil, wire.AdminShutdown())
	case t.Background && h.sleeping():
		t.answer(nil, ErrAsleep)
	default:
		t.queuedAt.Store(h.Upstream)
		h.pools.Wait(w, t.Account, h.now())
		h.review()
	}
}

func (h *host) lend(t *Ticket, slot *pool.Slot) {
	s := serverOf(slot)
	s.borrower, s.background = t.ReplyTo, t.Background
	h.usage.loans++
	t.answer(s, nil)
}

func (h *host) release(s *Server) {
	h.giveBack(s)
	if !s.left {
		h.health.silence.Broken()
	}
	h.pools.Release(s.slot)
}

func (h *host) giveBack(s *Server) {
	if s.borrower = (mailbox.Ref{}); !s.background {
		h.usage.recent = true
	}
}

func (h *host) reset(s *Server) {
	h.giveBack(s)
	if h.pools.Tend(s.slot) {
		s.Conn.Detach()
		timeout := h.patience()
		go func() { h.ref.Send(tended{server: s, err: s.discardAll(h.life, timeout)}) }()
	}
}

func (h *host) tended(m tended) {
	if m.err == nil {
		h.pools.Tended(m.server.slot)
		return
	}
	m.server.parting = parting{abrupt: true}
	if m.check && timedOut(m.err) {
		// Its idle neighbours would each cost a waiter the same timeout.
		m.server.severed = true
		h.pools.Retire(func(slot *pool.Slot) bool { return slot.State() == pool.Idle })
		h.failed(m.err)
	}
	h.pools.Discard(m.server.slot)
}

func (h *host) discard(s *Server, p parting) {
	if s.slot.State() != pool.Lent {
		if p.gone != nil {
			go p.gone()
		}
		return
	}
	h.giveBack(s)
	s.parting = p
	h.pools.Discard(s.slot)
}

func (h *host) withdraw(t *Ticket) {
	if t.queuedAt.Load() == h.Upstream {
		h.pools.Withdraw(&t.waiter, ErrWithdrawn)
	}
}

func (h *host) abandon(t *Ticket) {
	h.withdraw(t)
	for _, slot := range h.pools.Slots() {
		if slot.LentTo(&t.waiter) {
			h.discard(serverOf(slot), parting{abrupt: true, running: true})
		}
	}
}

// stirred drops an idle server that spoke or hung up. All that one can have to
// say is that it is being shut down.
func (h *host) stirred(m *stir) {
	m.pending.Swap(false)
	if slot := m.server.slot; slot.State() == pool.Idle && !h.Sound(slot) {
		h.pools.Discard(slot)
	}
}

func (h *host) expire() {
	if h.atGate.Load() > 0 {
		h.pools.Excuse(h.now()) // a wake has its own timeout
		return
	}
	h.pools.Expire(h.now(), wire.QueueTimeout(h.config.QueueTimeout))
}

// serverOf returns nil for a slot that has no connection.
func serverOf(slot *pool.Slot) *Server {
	s, _ := slot.Server.(*Server)
	return s
}

// Grant implements pool.Driver.
func (h *host) Grant(w *pool.Waiter, slot *pool.Slot) {
	h.usage.waited += h.now() - w.Since()
	switch t := w.Ticket.(type) {
	case *Ticket:
		t.queuedAt.Store(nil)
		h.lend(t, slot)
	case *call:
		t.queued, t.slot = false, slot
		h.admit(t)
	}
}

// Refuse implements pool.Driver.
func (h *host) Refuse(w *pool.Waiter, err error) {
	switch t := w.Ticket.(type) {
	case *Ticket:
		t.queuedAt.Store(nil)
		t.answer(nil, err)
	case *call:
		t.queued = false
		t.answer(admission{err: err})
	}
}

// Watch implements pool.Driver.
func (h *host) Watch(slot *pool.Slot) {
	s := serverOf(slot)
	s.Conn.Attach(&s.stir)
}

// Sound implements pool.Driver. It costs no system call on a quiet socket.
func (h *host) Sound(slot *pool.Slot) bool {
	s := serverOf(slot)
	if !s.Conn.Hungup() {
		if n, err := s.Conn.Recv(h.scratch[:]); n == 0 && err == nil {
			return true
		}
	}
	s.parting = parting{abrupt: true}
	if h.observer != nil {
		h.observer.Dropped()
	}
	return false
}

// Check implements pool.Driver.
func (h *host) Check(slot *pool.Slot) {
	s, timeout := serverOf(slot), h.config.Health.Timeout
	s.Conn.Detach()
	go func() { h.ref.Send(tended{server: s, err: s.ping(timeout), check: true}) }()
}

// Close implements pool.Driver.
func (h *host) Close(slot *pool.Slot) {
	s := serverOf(slot)
	if s == nil || slot.Account() == nil {
		h.ref.Send(closed{slot}) // a bridge closes its own connection
		return
	}
	p := s.parting
	futile := s.severed || !p.running && h.health.silence.Lasts()
	go func() {
		if !futile {
			s.part(h.life, p)
		}
		_ = s.Conn.Close()
		h.ref.Send(closed{slot})
		if p.gone != nil {
			p.gone()
		}
	}()
}
