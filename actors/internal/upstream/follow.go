package upstream

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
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

// place is where a connection really leads.
type place struct {
	host    login.Host
	address netip.Addr
}

func (s *Server) place() place { return place{s.Host, s.address} }
