package breaker

import "time"

const (
	// deadAfter is how many failed checks in a row, the first of them silent, show
	// a host to be dead. An open breaker stands in for one of them.
	deadAfter = 3
	// doubtfulFor is how long silence must last if only new connections met it:
	// the postmaster alone may be stuck, while its backends work.
	doubtfulFor = 10 * time.Second
)

// Silence tells a host that is dead from one that only takes no new connection.
// Connections to a dead host never fail by themselves, so they have to be cut.
// The zero value is a host that answers.
type Silence struct {
	checks      int
	since       time.Duration
	established bool // a connection that used to work fell silent
}

// Met records a check that timed out, on an established connection or a new one.
func (s *Silence) Met(now time.Duration, established bool) {
	if s.checks == 0 {
		s.since = now
	}
	s.checks++
	s.established = s.established || established
}

// Rebuffed records a check that failed without timing out. It adds to a silence,
// but begins none: a host that can say no also resets its dead connections.
func (s *Silence) Rebuffed() {
	if s.checks > 0 {
		s.checks++
	}
}

// Broken records any sign of life.
func (s *Silence) Broken() { *s = Silence{} }

// Lasts reports whether the host has been silent since its last sign of life.
func (s *Silence) Lasts() bool { return s.checks > 0 }

// Dead reports whether to give up on the connections that are still open.
func (s *Silence) Dead(now time.Duration, breaker State) bool {
	checks := s.checks
	if breaker != Closed {
		checks++
	}
	return checks >= deadAfter && (s.established || now-s.since >= doubtfulFor)
}
