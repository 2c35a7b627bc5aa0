// Package compute decides when a database is started and stopped, and who waits for it.
// It is a pure machine: an event goes in, effects come out.
package compute

import (
	"errors"
	"time"
)

// State is what the database is believed to be doing.
type State uint8

const (
	// Unknown is the first state. It lasts until a look at the database, or a client, settles it.
	Unknown State = iota
	// Sleeping means that the next client has to wake it. A failed wake ends here too.
	Sleeping
	// Waking means that one Start is under way, and every client waits for that one.
	Waking
	// Running is the only state in which a client may dial.
	Running
	// Stopping means that one Stop is under way. Clients wait for it and then wake the database.
	Stopping
)

func (s State) String() string {
	return [...]string{"unknown", "sleeping", "waking", "running", "stopping"}[s]
}

// Order is the work that an event calls for. Its outcome is reported with the Generation
// that the machine had when it gave the order.
type Order uint8

const (
	// Nothing is to be done.
	Nothing Order = iota
	// Discover finds out whether the database runs, without waking it, and reports Discovered.
	Discover
	// Start wakes the database and reports Started, whatever happens.
	Start
	// Quiesce closes every server if nobody used one for Effects.IdleFor, and reports Quiesced
	// before any other event.
	Quiesce
	// Stop stops the database and reports Stopped, whatever happens.
	Stop
	// ArmSweep reports Swept after the sweep interval.
	ArmSweep
)

// Effects is what follows from one event.
type Effects[W any] struct {
	Order   Order
	IdleFor time.Duration
	// Answered are waiters that the machine has forgotten. Each is to be told Err.
	Answered []W
	Err      error
}

// Policy is the settings that the machine goes by.
type Policy struct {
	// SleepAfter is how long the database may go without a query. Zero is for ever.
	SleepAfter time.Duration
	// Grace is how long after a wake the sweep leaves it alone.
	Grace      time.Duration
	Pinned     bool
	MaxWaiters int
}

// Why a waiter is turned away.
var (
	ErrCrowded = errors.New("too many clients are waiting for the database")
	ErrPinned  = errors.New("the database is pinned")
	ErrInUse   = errors.New("a client holds a server, waits for one or is listening")
)
