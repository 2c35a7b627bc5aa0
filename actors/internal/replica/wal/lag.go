package wal

import (
	"errors"
	"time"
)

// The reasons for which a replica's lag cannot be known.
var (
	ErrUnmeasured = errors.New("its position has not been compared with the primary's")
	ErrPromoted   = errors.New("it is not in recovery")
	ErrForeign    = errors.New("it follows another primary")
	ErrDetached   = errors.New("it receives nothing from the primary")
)

// Primary is what is known of the primary.
type Primary struct {
	History History
	System  string // the cluster's identifier, if it can be read
	Standby bool   // it is itself in recovery, so a replica may be ahead of it
	Lost    bool   // the latest question went unanswered
}

// Reading is a replica's position at one moment.
type Reading struct {
	Replayed  LSN
	System    string
	Standby   bool
	Receiving bool
	// LastCommit is how long ago the last transaction that it replayed was
	// committed, by its own clock. It is negative if there was none.
	LastCommit time.Duration
	// At is when the answer came.
	At time.Time
}

// Diverged reports whether r, read before the newest sample, was already past
// it. No replica of this primary can be.
func (p Primary) Diverged(r Reading) bool {
	newest := p.History.Newest()
	return !p.Standby && r.Standby && r.At.Before(newest.At) && r.Replayed > max(newest.Insert, newest.Flush)
}

// Lag returns an upper bound on how far behind the primary r was.
func (p Primary) Lag(r Reading) (time.Duration, error) {
	switch {
	case len(p.History) == 0:
		return 0, ErrUnmeasured
	case !r.Standby:
		return 0, ErrPromoted
	case p.System != "" && r.System != "" && p.System != r.System:
		return 0, ErrForeign
	case !p.Lost && !r.Receiving:
		return 0, ErrDetached
	case !p.Lost && r.Replayed >= p.History.Newest().Flush:
		return 0, nil
	}
	if at, known := p.History.currentAt(r.Replayed); known {
		return max(0, r.At.Sub(at)), nil
	}
	if r.LastCommit >= 0 {
		return r.LastCommit, nil
	}
	return 0, ErrUnmeasured
}
