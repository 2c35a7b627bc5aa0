package pool

// settle does whatever has become possible after a change to p.
func (s *Set) settle(p *Pool) {
	if p.queue.len > 0 && !s.paused {
		s.serve(p)
	}
	if len(s.waiting) > 0 || s.starving.Load() {
		s.supply()
	}
	if p.queue.impatient > 0 {
		s.refuseIf(p, ErrBusy, func(w *Waiter, place int) bool { return w.Impatient && place >= p.coming() })
	}
	if len(p.slots) == 0 && p.queue.len == 0 && s.minimum(p) == 0 {
		delete(s.pools, p.account)
	}
}

func (s *Set) settleAll() {
	for _, p := range s.pools {
		s.settle(p)
	}
}

// serve gives a pool's idle servers to its waiters, in order.
func (s *Set) serve(p *Pool) {
	for p.queue.first != nil {
		w := p.queue.first
		slot := s.take(p, w)
		if slot == nil {
			break
		}
		s.dequeue(w)
		s.driver.Grant(w, slot)
	}
	for p.uncovered() > 0 && len(p.idle) > 0 {
		slot := p.idle[len(p.idle)-1]
		slot.move(Tending)
		s.driver.Check(slot)
	}
	if s.barred != nil {
		s.refuseIf(p, s.barred, func(_ *Waiter, place int) bool { return place >= p.count[Tending] })
	}
}

// supply dials for the pools that want more servers. When the host is at its
// limit it makes room by closing idle ones.
func (s *Set) supply() {
	lacking := 0
	if !s.paused && s.barred == nil {
		for p := s.neediest(); p != nil && s.total < s.limits.Total; p = s.neediest() {
			s.dial(p)
		}
		for _, p := range s.waiting {
			lacking += p.wants()
		}
		lacking -= s.count[Closing]
		for lacking > 0 && s.count[Idle] > 0 && s.shed() {
			lacking--
		}
	}
	if starving := lacking > 0; starving != s.starving.Load() {
		s.starving.Store(starving)
	}
}

// neediest returns the smallest of the pools that want a server. Of equals, it
// is the one whose first waiter came first.
func (s *Set) neediest() *Pool {
	var best *Pool
	for _, p := range s.waiting {
		if p.wants() == 0 {
			continue
		}
		if best == nil || p.live() < best.live() || p.live() == best.live() && p.ahead(best) {
			best = p
		}
	}
	return best
}

func (p *Pool) ahead(of *Pool) bool { return p.queue.first.serial < of.queue.first.serial }

// mustYield reports whether a busy pool should give up a server for the sake of
// a starving one. Swapping costs a login, so it only evens out their sizes, or
// gives its turn to a pool that has nothing.
func (s *Set) mustYield(p *Pool) bool {
	if !s.starving.Load() || p.queue.len == 0 {
		return false
	}
	needy := s.neediest()
	if needy == nil || needy == p {
		return false
	}
	return p.live() > needy.live()+1 || needy.live() == 0 && needy.ahead(p)
}

func (s *Set) dial(p *Pool) {
	if p.account == nil {
		w, slot := p.queue.first, p.add(Lent)
		slot.borrower = w
		s.dequeue(w)
		s.driver.Grant(w, slot)
		return
	}
	slot := p.add(Dialing)
	slot.urgent = p.queue.len > p.queue.background
	s.driver.Dial(slot, slot.urgent)
}

// refill brings a pool up to its minimum size, with room that nobody needs.
func (s *Set) refill(p *Pool) {
	if s.paused || s.dormant || s.barred != nil || s.now < p.heldUntil {
		return
	}
	for len(p.slots) < s.minimum(p) && s.total < s.limits.Total {
		s.dial(p)
	}
}

func (s *Set) minimum(p *Pool) int {
	if p.unwanted || p.account == nil {
		return 0
	}
	return min(s.limits.Min, s.limits.Size)
}

func (s *Set) oversize(p *Pool) bool {
	return p.live() > s.limits.Size || s.total-s.count[Closing] > s.limits.Total
}
