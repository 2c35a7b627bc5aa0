package upstream

import (
	"cmp"
	"fmt"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/breaker"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// health is what the checks know.
type health struct {
	monitor   *login.Server    // their connection, between two of them
	witness   *account.Account // lends its credential when there is no service user
	running   *check
	probe     *check
	overdue   bool // the next check's turn came while it ran
	degraded  bool
	lockedOut bool // the latest check was refused its login, which has been logged
	silence   breaker.Silence

	revisiting bool
	unanswered map[place]int // checks in a row, of places that were left behind
}

// resting reports whether the host may be down with no fault.
func (h *host) resting() bool { return h.stopped || h.standby || h.pools.Paused() || h.sleeping() }

func (h *host) scheduleCheck() {
	if every := h.config.Health.Interval; every > 0 && !h.resting() && !h.nextCheck.isSet() {
		h.set(&h.nextCheck, every)
	}
}

// checkDue begins a check. While a primary's breaker is open only the probe may
// connect, so checks go on only as long as their connection does. A replica's
// checks always go on, since they are what ends its ban.
func (h *host) checkDue() {
	if h.scheduleCheck(); h.resting() {
		return
	}
	h.revisit()
	mayDial := h.replica || h.breaker.State() == breaker.Closed
	if h.health.overdue = h.health.running != nil; h.health.overdue || !mayDial && h.health.monitor == nil {
		return
	}
	c := h.newCheck()
	c.mayDial, c.monitor = mayDial, h.health.monitor
	h.health.running, h.health.monitor = c, nil
	h.launch(c)
}

func (h *host) cooled() {
	if !h.breaker.Cooled() {
		return
	}
	h.record("breaker", "breaker half-open: probing "+h.currentHost().String())
	c := h.newCheck()
	c.mayDial = true
	h.health.probe = c
	h.launch(c)
}

func (h *host) newCheck() *check {
	c := &check{dialer: h.dialer(), generation: h.generation.Load(), params: h.checkParams()}
	c.dialer.timeout = h.config.Health.Timeout
	if credential, ok := ServiceCredential(h.config); ok {
		c.credential = credential
	} else if a := h.health.witness; a != nil {
		c.credential, c.witness, c.params["database"] = a.Credential(), a, a.Database
	}
	return c
}

func (h *host) checkParams() map[string]string {
	return map[string]string{
		"database":         cmp.Or(h.route.target.Database, "postgres"),
		"application_name": "pgbeamd health",
	}
}

func (h *host) launch(c *check) {
	go func() {
		o := c.run(h.life)
		monitor := c.monitor
		if h.ref.Send(checked{c, o}); h.life.Err() != nil && monitor != nil {
			_ = monitor.Conn.Close()
		}
	}()
}

func (h *host) checked(c *check, o outcome) {
	probe := c == h.health.probe
	switch {
	case probe:
		h.health.probe = nil
	case c == h.health.running:
		h.health.running = nil
	default:
		go hangUp(c.monitor) // it was called off
		return
	}
	current := c.generation == h.generation.Load()
	switch o.verdict {
	case reached, refused:
		h.passed(c, o, probe)
		current = o.verdict == reached && h.follow(o) && current
	case unreachable:
		h.checkFailed(c, o.err, probe)
	case void, unwoken:
	}
	if current && h.health.monitor == nil && h.config.Health.Interval > 0 {
		h.health.monitor = c.monitor
	} else if c.monitor != nil {
		go hangUp(c.monitor)
	}
	if h.health.overdue && !probe && timedOut(o.err) {
		h.checkDue() // waiting for the next turn would double the time to notice a dead host
	}
}

func (h *host) passed(c *check, o outcome, probe bool) {
	if o.verdict == refused {
		if !h.health.lockedOut {
			h.log.Warn().Err(o.err).Str("user", c.credential.User).Msg("health checks cannot log in")
		}
		if c.witness != nil && c.witness == h.health.witness {
			h.health.witness = nil // trying again could lock the user out
		}
	}
	h.health.lockedOut = o.verdict == refused
	h.health.silence.Broken()
	if h.health.degraded {
		h.health.degraded = false
		h.record("health", "the primary passed a check")
	}
	switch {
	case probe || h.replica && c.dialled:
		h.closeBreaker()
	case c.dialled:
		h.breaker.Connected()
	}
	if h.observer != nil {
		h.observer.Passed()
	}
}

func (h *host) checkFailed(c *check, cause error, probe bool) {
	if h.resting() {
		h.closeBreaker()
		return
	}
	if !h.health.degraded {
		h.health.degraded = true
		h.record("health", "the primary is degraded: "+cause.Error())
	}
	monitored := h.health.monitor != nil || h.health.running != nil && !h.replica
	switch {
	case h.config.Health.Interval == 0 || probe && monitored:
	case timedOut(cause):
		h.health.silence.Met(h.now(), c.silent)
	default:
		h.health.silence.Rebuffed()
	}
	switch {
	case h.gate() != nil && probe:
		h.closeBreaker() // it may only be stopped, and no client can wake it through an open breaker
	case h.gate() != nil:
		h.pools.Doubt()
	case probe && h.breaker.ProbeFailed():
		h.opened(cause)
	default:
		h.failed(cause)
	}
	if h.health.silence.Dead(h.now(), h.breaker.State()) {
		h.generation.Add(1)
		h.sever(cause, func(*Server) bool { return true })
	}
}

// failed counts a failed connection or check.
func (h *host) failed(cause error) {
	if h.resting() {
		return
	}
	h.pools.Doubt()
	if h.replica {
		// Waiters have the primary to turn to, and the next check has to connect.
		h.pools.RefuseAll(wire.Unavailable(cause))
		h.dropMonitor()
	}
	if h.observer != nil {
		h.observer.Failed(cause)
	}
	if h.breaker.Failed() {
		h.opened(cause)
	}
}

func (h *host) opened(cause error) {
	h.record("breaker", fmt.Sprintf("breaker open for %s: %v", h.breaker.Cooldown(), cause))
	h.refusing.Store(true)
	h.set(&h.cooldown, h.breaker.Cooldown())
	h.pools.Bar(wire.BreakerOpen())
}

func (h *host) closeBreaker() {
	if !h.breaker.Recovered() {
		return
	}
	h.record("breaker", "breaker closed")
	h.refusing.Store(false)
	h.cooldown.clear()
	h.health.probe = nil
	h.pools.Bar(nil)
}

func (h *host) dropMonitor() {
	if monitor := h.health.monitor; monitor != nil {
		h.health.monitor = nil
		go hangUp(monitor)
	}
}
