// Package breaker decides when to stop dialling a host that keeps failing, and
// when to try it again. It is a pure machine: it has no clock and does no I/O.
package breaker

import "time"

const (
	tripAfter     = 3
	firstCooldown = 5 * time.Second
	maxCooldown   = time.Minute
)

// State is where a Breaker stands.
type State uint8

const (
	// Closed lets every connection attempt through.
	Closed State = iota
	// Open refuses them all until the cooldown has passed.
	Open
	// HalfOpen refuses them all but the one probe that is under way.
	HalfOpen
)

func (s State) String() string { return [...]string{"closed", "open", "half-open"}[s] }

// Breaker is one host's circuit breaker. The zero value is closed.
//
// Only the probe's outcome ends an outage. Any other outcome that comes in
// meanwhile belongs to an attempt that began before the breaker opened.
type Breaker struct {
	state    State
	failures int
	cooldown time.Duration
}

// State returns the breaker's state.
func (b *Breaker) State() State { return b.state }

// Cooldown returns the length of the latest wait, or 0 while closed.
func (b *Breaker) Cooldown() time.Duration { return b.cooldown }

// Connected records a connection that PostgreSQL answered.
func (b *Breaker) Connected() {
	if b.state == Closed {
		b.failures = 0
	}
}

// Failed records a connection or a check that failed, and reports whether the
// breaker opened. If so, Cooled is due after Cooldown.
func (b *Breaker) Failed() (opened bool) {
	if b.state != Closed {
		return false
	}
	if b.failures++; b.failures < tripAfter {
		return false
	}
	b.state, b.cooldown = Open, firstCooldown
	return true
}

// Cooled records the end of a cooldown, and reports whether to send the probe.
func (b *Breaker) Cooled() (probe bool) {
	if b.state != Open {
		return false
	}
	b.state = HalfOpen
	return true
}

// ProbeFailed reports whether the breaker opened again. If so, Cooled is due
// after Cooldown, which has doubled.
func (b *Breaker) ProbeFailed() (opened bool) {
	if b.state != HalfOpen {
		return false
	}
	b.state, b.cooldown = Open, min(2*b.cooldown, maxCooldown)
	return true
}

// Recovered records a good probe, or anything else that makes past failures
// meaningless. It reports whether that closed the breaker.
func (b *Breaker) Recovered() (closed bool) {
	closed = b.state != Closed
	*b = Breaker{}
	return closed
}
