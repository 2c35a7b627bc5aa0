// Package ban decides whether a replica that failed may serve again. It is a
// pure machine: it has no clock and does no I/O.
package ban

// State is where a replica stands.
type State uint8

const (
	// Clear may serve, if it does not lag.
	Clear State = iota
	// Banned serves nothing until enough checks pass, or the ban expires.
	Banned
	// Lifted serves nothing either, but returns on its first good check. It is
	// the failsafe's state, for when no other replica can serve.
	Lifted
)

func (s State) String() string { return [...]string{"clear", "banned", "lifted"}[s] }

// Ban is one replica's ban. The zero value is Clear. Expired is due ban_timeout
// after the state became Banned.
type Ban struct {
	state  State
	passes int
}

// State returns the ban's state.
func (b *Ban) State() State { return b.state }

// Failed records a failed check or connection. alone says that no other replica
// can serve, when a lifted ban stays lifted.
func (b *Ban) Failed(alone bool) {
	if b.passes = 0; b.state != Lifted || !alone {
		b.state = Banned
	}
}

// Passed records a good check. needed of them in a row end a ban.
func (b *Ban) Passed(needed int) {
	if b.passes++; b.state != Banned || b.passes >= needed {
		*b = Ban{}
	}
}

// Expired records that the ban has lasted for ban_timeout.
func (b *Ban) Expired() {
	if b.state == Banned {
		*b = Ban{}
	}
}

// Stranded records that no replica can serve.
func (b *Ban) Stranded() {
	if b.state == Banned {
		*b = Ban{state: Lifted}
	}
}
