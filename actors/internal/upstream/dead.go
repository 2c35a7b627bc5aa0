package upstream

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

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
