// Package lobby bounds the connections that have not yet said who they are.
//
// Refusing newcomers when it is full would let a few thousand silent
// connections lock every client out. So a full lobby turns out a guest that has
// had its time instead, and until one has, newcomers wait in the listen backlog.
package lobby

import (
	"sync/atomic"
	"time"
)

// Lobby is safe from any goroutine.
type Lobby struct {
	grace time.Duration
	seats []atomic.Pointer[guest]
	free  chan int      // the indexes of empty seats
	hand  atomic.Uint64 // the next seat to clear
}

type guest struct {
	arrived time.Time
	evict   func()
}

// New returns a lobby for size guests, each of which may stay for at least grace.
func New(size int, grace time.Duration) *Lobby {
	l := &Lobby{grace: grace, seats: make([]atomic.Pointer[guest], size), free: make(chan int, size)}
	for seat := range size {
		l.free <- seat
	}
	return l
}

// Enter waits for a seat, for about the grace time at most. If the seat is
// needed before leave is called, evict is called and must not block.
func (l *Lobby) Enter(evict func()) (leave func()) {
	return l.take(l.findSeat(), evict)
}

// TryEnter is Enter if a seat is empty, and otherwise returns nil.
func (l *Lobby) TryEnter(evict func()) (leave func()) {
	select {
	case seat := <-l.free:
		return l.take(seat, evict)
	default:
		return nil
	}
}

func (l *Lobby) take(seat int, evict func()) (leave func()) {
	g := &guest{time.Now(), evict}
	l.seats[seat].Store(g)
	return func() {
		if l.seats[seat].CompareAndSwap(g, nil) {
			l.free <- seat
		}
	}
}

func (l *Lobby) findSeat() int {
	for {
		select {
		case seat := <-l.free:
			return seat
		default:
		}
		seat := int(l.hand.Add(1) % uint64(len(l.seats)))
		g := l.seats[seat].Load()
		if g == nil {
			continue
		}
		select {
		case other := <-l.free:
			return other
		case <-time.After(l.grace - time.Since(g.arrived)):
		}
		if l.seats[seat].CompareAndSwap(g, nil) {
			g.evict()
			return seat
		}
	}
}
