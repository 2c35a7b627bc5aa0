package upstream

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// follow moves the upstream to where a connection found it. It reports false
// for a connection that began before the last move, and did not end up there.
func (h *host) follow(o outcome) (current bool) {
	r := &h.route
	if o.host != r.current {
		if o.from.current != r.current {
			return false
		}
		r.current, r.role = o.host, unknownRole
		now := h.currentHost()
		h.leave("now using "+now.String(), func(p place) bool { return p.host != now })
	}
	if o.resolved != nil {
		h.followName(o.resolved)
	}
	if o.address.IsValid() {
		r.address = o.address
	}
	if o.role != unknownRole {
		h.followRole(o.role)
	}
	return true
}

// followName leaves the addresses that the host's name no longer has.
func (h *host) followName(addresses []netip.Addr) {
	now := h.currentHost()
	dropped := func(p place) bool { return p.host == now && !slices.Contains(addresses, p.address) }
	moved := h.route.address.IsValid() && dropped(place{now, h.route.address})
	if moved || slices.ContainsFunc(h.servers(), func(s *Server) bool { return !s.left && dropped(s.place()) }) {
		h.route.address = addresses[0]
		h.leave(fmt.Sprintf("%s has moved to %v", now, addresses), dropped)
	}
}

// followRole retires the servers that logged in before a promotion, or to what
// was a primary then.
func (h *host) followRole(now role) {
	was := h.route.role
	h.route.role = now
	if was == unknownRole || (was == standby) == (now == standby) {
		return
	}
	what := "primary"
	if now == standby {
		what = "standby"
	}
	h.events.Record("upstream", fmt.Sprintf("%s is now a %s", h.currentHost(), what))
	h.generation.Add(1)
	h.retire(func(s *Server) bool { return s.role != unknownRole && (s.role == standby) != (now == standby) })
}

// leave retires the servers at places where the upstream no longer is.
func (h *host) leave(why string, old func(place) bool) {
	h.events.Record("upstream", why)
	h.generation.Add(1)
	h.dropMonitor()
	for _, s := range h.servers() {
		s.left = s.left || old(s.place())
	}
	h.retire(func(s *Server) bool { return s.left })
}

func (h *host) retire(match func(*Server) bool) {
	h.pools.Retire(func(slot *pool.Slot) bool {
		s := serverOf(slot)
		return s != nil && match(s)
	})
}

func (h *host) servers() []*Server {
	var all []*Server
	for _, slot := range h.pools.Slots() {
		if s := serverOf(slot); s != nil && slot.State() != pool.Closing {
			all = append(all, s)
		}
	}
	return all
}

func (s *Server) place() place { return place{s.Host, s.address} }

// sever closes servers whose host is dead, so that their borrowers stop waiting.
func (h *host) sever(cause error, match func(*Server) bool) {
	err, cut := wire.Unavailable(cause), 0
	for _, s := range h.servers() {
		if s.severed || !match(s) {
			continue
		}
		s.severed = true
		cut++
		if s.borrower != (mailbox.Ref{}) {
			s.borrower.Send(&Severed{Server: s, Err: err})
		}
		_ = s.Conn.Close()
	}
	if cut > 0 {
		h.events.Record("health", fmt.Sprintf("closed %d servers of a dead host: %v", cut, cause))
		h.retire(func(s *Server) bool { return s.severed })
	}
}

// revisit checks the places that the upstream has left while servers there are
// on loan. The checks proper have moved on, and would never see one die.
func (h *host) revisit() {
	if h.health.revisiting {
		return
	}
	var places []place
	for _, s := range h.servers() {
		if s.left && !s.severed && !slices.Contains(places, s.place()) {
			places = append(places, s.place())
		}
	}
	if len(places) == 0 {
		h.health.unanswered = nil
		return
	}
	h.health.revisiting = true
	target, timeout := h.route.target, h.config.Health.Timeout
	go func() {
		ctx, cancel := context.WithTimeout(h.life, timeout)
		defer cancel()
		h.ref.Send(revisited{silentAmong(ctx, target, places)})
	}()
}

func silentAmong(ctx context.Context, t *login.Target, places []place) []place {
	silent := make([]place, len(places))
	var pings sync.WaitGroup
	for i, p := range places {
		pings.Go(func() {
			h := p.host
			if p.address.IsValid() {
				h.Address = p.address.String()
			}
			if timedOut(login.Ping(ctx, t, h)) {
				silent[i] = p
			}
		})
	}
	pings.Wait()
	return slices.DeleteFunc(silent, func(p place) bool { return p == place{} })
}

var errLeftForDead = errors.New("the previous host does not answer")

// leftForDeadAfter is how many checks in a row a former host may miss.
const leftForDeadAfter = 2

func (h *host) revisited(silent []place) {
	unanswered := map[place]int{}
	for _, p := range silent {
		unanswered[p] = h.health.unanswered[p] + 1
	}
	h.health.revisiting, h.health.unanswered = false, unanswered
	h.sever(errLeftForDead, func(s *Server) bool { return s.left && unanswered[s.place()] >= leftForDeadAfter })
}
