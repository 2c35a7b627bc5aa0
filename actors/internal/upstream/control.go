package upstream

import (
	"errors"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
	"github.com/pgbeamd/pgbeamd/wire"
)

// linger is how long a stopped actor stays, to answer a ticket that was already
// on its way.
const linger = time.Second

var errResumed = errors.New("resumed before every server had come free")

// startAfresh replaces every connection, and forgets how the host has fared.
func (h *host) startAfresh() {
	h.generation.Add(1)
	h.dropMonitor()
	h.health = health{witness: h.health.witness, revisiting: h.health.revisiting}
	h.closeBreaker()
	h.pools.Retire(pool.All)
	h.nextCheck.clear()
	h.scheduleCheck()
}

func (h *host) trySleep(idleFor time.Duration) bool {
	if h.pools.Waiting() || h.pools.Count(pool.Lent) > 0 || time.Since(h.usage.lastUsed()) < idleFor {
		return false
	}
	for c := range h.calls {
		if c.wake {
			return false
		}
	}
	h.asleep = true
	h.pools.SetDormant(true)
	h.startAfresh()
	return true
}

func (h *host) woke() {
	h.asleep = false
	h.pools.SetDormant(h.stopped || h.standby)
	h.pools.Excuse(h.now())
	h.closeBreaker()
	h.scheduleCheck()
}

func (h *host) standBy(on bool) {
	if on != h.standby {
		h.standby = on
		h.pools.SetDormant(h.sleeping() || h.stopped || on)
		h.startAfresh()
	}
}

func (h *host) pause(m pause) {
	h.pausers = append(slices.DeleteFunc(h.pausers, func(p pause) bool { return p.ctx.Err() != nil }), m)
	if !h.pools.Paused() {
		h.pools.Pause()
		h.startAfresh()
	}
}

// drained reports whether a pause is complete. Outside bridge mode a bridge is a
// replication connection, which would never end, so it is not waited for.
func (h *host) drained() bool {
	for c := range h.calls {
		if c.answered && !c.bridge {
			return false
		}
	}
	return !slices.ContainsFunc(h.pools.Slots(), func(slot *pool.Slot) bool {
		return slot.Account() != nil || h.config.PoolMode == config.Bridge
	})
}

func (h *host) answerPausers(err error) {
	for _, p := range h.pausers {
		p.reply <- err
	}
	h.pausers = nil
}

func (h *host) resume() {
	if !h.pools.Paused() {
		return
	}
	h.answerPausers(errResumed)
	h.pools.Resume()
	for c := range h.calls {
		if !c.answered && !c.bridge {
			h.admit(c)
		}
	}
	h.scheduleCheck()
}

func (h *host) forget(a *account.Account) {
	h.pools.Forget(a)
	if h.health.witness == a {
		h.health.witness, h.health.running = nil, nil
		h.dropMonitor()
	}
}

func (h *host) reconfigure(c *config.Project) {
	old := h.config
	h.config = c
	if c.Wake == nil && h.asleep {
		h.woke()
	}
	if !h.replica && !c.Upstream.Equal(old.Upstream) {
		h.events.Record("upstream", "the upstream is now "+c.Upstream.String())
		h.route = route{target: c.Upstream}
		for _, s := range h.servers() {
			s.left = true
		}
		h.startAfresh()
	}
	if c.Health != old.Health || c.ServiceUser != old.ServiceUser || c.ServicePassword != old.ServicePassword {
		h.health.running, h.health.degraded = nil, false
		h.dropMonitor()
		h.nextCheck.clear()
		h.scheduleCheck()
	}
	h.pools.SetLimits(limits(c))
	h.expiry.clear()
}

func (h *host) stop() {
	h.stopped = true
	h.pools.SetDormant(true)
	h.pools.RefuseAll(wire.AdminShutdown())
	h.startAfresh()
	h.health.witness = nil
	for c := range h.calls {
		if !c.answered {
			c.answer(admission{err: wire.AdminShutdown()})
		}
	}
}

// shutDown is the end of the actor. It comes with servers still on loan if the
// parent stops, or a handler panics.
func (h *host) shutDown() {
	h.stopping.Store(true)
	h.stop()
	h.end()
	for _, a := range []*alarm{&h.tick, &h.expiry, &h.nextCheck, &h.cooldown, &h.exit} {
		a.clear()
	}
	for _, s := range h.servers() {
		s.borrower.Send(&Severed{Server: s, Err: wire.AdminShutdown()})
		_ = s.Conn.Close()
	}
}
