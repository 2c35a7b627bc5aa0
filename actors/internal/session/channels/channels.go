// Package channels keeps what one client listens to, and the notifications that
// wait for the end of its transaction. It does no I/O.
//
// The server is the authority on LISTEN: it runs it, and is asked afterwards. It
// cannot be on UNLISTEN, since it does not listen for the client. So the commit
// and rollback rules for that are followed here.
package channels

import (
	"maps"
	"slices"
)

const (
	// MaxChannels is how many channels one client may listen to.
	MaxChannels = 10_000
	// maxWaiting is how many bytes of notifications may wait for one client.
	maxWaiting = 8 << 20

	maxSavepoints = 10_000
	// overhead is counted for each notification on top of its text.
	overhead = 48
)

// Notification is one NOTIFY, in the database's encoding.
type Notification struct {
	PID              uint32
	Channel, Payload string
}

// Set is one client's channels. The zero Set is empty.
type Set struct {
	listening map[string]int // with the order in which they were added
	added     int
	changed   bool

	leaving    []string // UNLISTENed by the open transaction; "" is all
	savepoints []savepoint
	doomed     bool // the open transaction has failed

	waiting []Notification
	bytes   int
}

type savepoint struct {
	name    string
	leaving int
}

// Has reports whether the client listens to channel. A nil Set has none.
func (s *Set) Has(channel string) bool {
	if s == nil {
		return false
	}
	_, ok := s.listening[channel]
	return ok
}

// Listen adds a channel whose LISTEN has committed. It reports false at the limit.
func (s *Set) Listen(channel string) bool {
	switch {
	case s.Has(channel):
		return true
	case len(s.listening) >= MaxChannels:
		return false
	case s.listening == nil:
		s.listening = map[string]int{}
	}
	s.added++
	s.listening[channel], s.changed = s.added, true
	return true
}

// Unlisten records an UNLISTEN in the open transaction; "" is all channels.
func (s *Set) Unlisten(channel string) {
	if (channel == "" || s.Has(channel)) && !slices.Contains(s.leaving, channel) {
		s.leaving = append(s.leaving, channel)
	}
}

// Savepoint records a SAVEPOINT. One from before the first UNLISTEN need not be
// kept: to roll back to an unknown name is to undo them all.
func (s *Set) Savepoint(name string) {
	if len(s.leaving) == 0 {
		return
	}
	if len(s.savepoints) == maxSavepoints {
		s.savepoints = slices.Delete(s.savepoints, 0, 1)
	}
	s.savepoints = append(s.savepoints, savepoint{name, len(s.leaving)})
}

// Release records a RELEASE SAVEPOINT.
func (s *Set) Release(name string) { s.savepoints = s.savepoints[:max(s.find(name), 0)] }

// RollbackTo records a ROLLBACK TO SAVEPOINT.
func (s *Set) RollbackTo(name string) {
	i, keep := s.find(name), 0
	if i >= 0 {
		keep = s.savepoints[i].leaving
	}
	s.leaving, s.savepoints, s.doomed = s.leaving[:keep], s.savepoints[:i+1], false
}

func (s *Set) find(name string) int {
	for i, p := range slices.Backward(s.savepoints) {
		if p.name == name {
			return i
		}
	}
	return -1
}

// Failed records an error in the open transaction.
func (s *Set) Failed() { s.doomed = true }

// Ended records the end of a transaction, which commits unless it Failed.
func (s *Set) Ended() {
	if !s.doomed {
		for _, channel := range s.leaving {
			if channel == "" {
				clear(s.listening)
			}
			delete(s.listening, channel)
			s.changed = true
		}
	}
	s.leaving, s.savepoints, s.doomed = nil, nil, false
}

// TakeChange returns the channels if they have changed since it was last called.
func (s *Set) TakeChange() (channels []string, changed bool) {
	if s == nil || !s.changed {
		return nil, false
	}
	s.changed = false
	return s.Names(), true
}

// Names returns the channels, oldest first as PostgreSQL lists them.
func (s *Set) Names() []string {
	return slices.SortedFunc(maps.Keys(s.listening), func(a, b string) int { return s.listening[a] - s.listening[b] })
}

// KeepOnly removes the channels that are not among names.
func (s *Set) KeepOnly(names []string) {
	names, before := slices.Sorted(slices.Values(names)), len(s.listening)
	maps.DeleteFunc(s.listening, func(channel string, _ int) bool {
		_, found := slices.BinarySearch(names, channel)
		return !found
	})
	s.changed = s.changed || len(s.listening) != before
}

// Hold keeps a notification until Next. It reports false if there is no room.
func (s *Set) Hold(n Notification) bool {
	s.waiting = append(s.waiting, n)
	s.bytes += len(n.Channel) + len(n.Payload) + overhead
	return s.bytes <= maxWaiting
}

// Next removes the oldest notification on a channel that is still listened to.
func (s *Set) Next() (Notification, bool) {
	for len(s.waiting) > 0 {
		n := s.waiting[0]
		s.waiting = s.waiting[1:]
		s.bytes -= len(n.Channel) + len(n.Payload) + overhead
		if s.Has(n.Channel) {
			return n, true
		}
	}
	s.waiting = nil
	return Notification{}, false
}
