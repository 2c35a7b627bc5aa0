// Package parking decides when a project gives up its pools and when it takes them back.
// It is a pure machine: an event goes in, an order comes out.
package parking

// State is where a project is in its life.
type State uint8

const (
	// Parked is the first state. The project has no client, pool or timer.
	Parked State = iota
	// Busy means that it has clients, counting those that are logging in.
	Busy
	// Idle means that its last client has left and its timer is running.
	Idle
)

func (s State) String() string { return [...]string{"parked", "busy", "idle"}[s] }

// Order is what the project has to do after an event.
type Order uint8

const (
	// Nothing is to be done.
	Nothing Order = iota
	// Resume builds all that clients need.
	Resume
	// StartTimer replaces the timer with one that carries the current Generation.
	StartTimer
	// StopTimer stops the timer.
	StopTimer
	// Park stops the timer and drops what Resume built.
	Park
)

// Machine is one project's life. The zero value is parked.
type Machine struct {
	state      State
	clients    int
	generation uint64
}

// State returns the current state.
func (m *Machine) State() State { return m.state }

// Generation names the only timer whose expiry still counts.
func (m *Machine) Generation() uint64 { return m.generation }

// Arrived records an admitted client.
func (m *Machine) Arrived() Order {
	was := m.state
	m.state = Busy
	m.clients++
	switch was {
	case Parked:
		return Resume
	case Idle:
		return StopTimer
	default:
		return Nothing
	}
}

// Left records the end of a client that had arrived.
func (m *Machine) Left() Order {
	if m.clients--; m.clients > 0 {
		return Nothing
	}
	m.state = Idle
	return m.Retimed()
}

// Retimed records that the time to wait before parking has changed.
func (m *Machine) Retimed() Order {
	if m.state != Idle {
		return Nothing
	}
	m.generation++
	return StartTimer
}

// Expired records that a timer ran out. It may be one that was stopped too late.
func (m *Machine) Expired(generation uint64) Order {
	if generation != m.generation {
		return Nothing
	}
	return m.Asked()
}

// Asked records a request to park at once. A Busy project stays as it is.
func (m *Machine) Asked() Order {
	if m.state != Idle {
		return Nothing
	}
	m.state = Parked
	return Park
}
