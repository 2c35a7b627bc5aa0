package cache

import (
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
)

const bypassHandover = "handover"

// Standing is how far a home node vouches for an edge's cache. The zero value says
// that it will pass on every invalidation. Under invalidate = "ttl" none is needed.
type Standing struct {
	// Pending lets entries be served, and makes misses wait.
	Pending bool
	// Bypass is why nothing may be served, or "".
	Bypass string
}

// Rely makes the cache go by a home node's word, and open no connection of its
// own. With nil it hears writes for itself again.
func (d *Database) Rely(s *Standing) { d.ref.Send(rely{s}) }

// Vouch keeps the listener and the stream in force for an edge, until release is
// called. report is given the first Standing and each new one. It must not block.
func (d *Database) Vouch(a *account.Account, report func(Standing)) (release func()) {
	e := &edge{account: a, report: report}
	d.ref.Send(edgeCame{e})
	return func() { d.ref.Send(edgeWent{e}) }
}

// Report has the edges told of a change that the store has made to their Standing.
func (d *Database) Report() { d.ref.Send(reportDue{}) }

// edge is one call of Vouch.
type edge struct {
	account *account.Account
	report  func(Standing)
	told    *Standing
}

func (k *keeper) rely(s *Standing) {
	if s == nil && k.home != nil {
		k.db.bypassFor("")
	}
	if k.home, k.homeLate = s, false; s == nil {
		k.resumeStream()
		k.watchForEdges()
		return
	}
	k.listener.stop()
	k.listener.until = time.Time{}
	k.follower.stop()
	if k.settings.mode == config.InvalidateTTL {
		k.db.bypassFor("")
	} else {
		k.db.bypassFor(s.Bypass)
	}
	if len(k.held) > 0 && k.awaitsHome() {
		k.db.options.OnPending(k.held[0].Account)
	}
}

func (k *keeper) awaitsHome() bool {
	return k.home != nil && k.home.Pending && k.settings.mode != config.InvalidateTTL
}

// watchForEdges does for the edges what a miss does for a client of this node.
func (k *keeper) watchForEdges() {
	if len(k.edges) == 0 {
		return
	}
	k.watch(k.edges[len(k.edges)-1].account, 0)
	if k.starting() && len(k.held) == 0 {
		k.holdTimer.set(k.flights.self, holdLimit, func(g uint64) any { return heldTooLong{g} })
	}
}

// report tells each edge what has changed.
func (k *keeper) report() {
	if len(k.edges) == 0 {
		return
	}
	k.listener.filling() // an edge may be, at any time
	// A listener that starts again ends every entry when it is back, so only an edge
	// that is new has to wait for it.
	now := Standing{Pending: k.follower.state == starting, Bypass: k.db.Bypass()}
	for _, e := range k.edges {
		if e.told == nil && !k.starting() || e.told != nil && *e.told != now {
			e.told = &now
			e.report(now)
		}
	}
}
