// Package ushers runs logins on goroutines that stay for the next one. A new
// goroutine would have to grow its stack several times, which costs as much as
// a query.
package ushers

import (
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// patience is how long an usher waits for another login.
	patience = 500 * time.Millisecond
	// crowd is how many logins leave enough garbage to be worth returning.
	crowd = 2000
)

// Ushers belongs to one accept loop.
type Ushers struct {
	group   *sync.WaitGroup
	next    chan func()
	present atomic.Int64
	served  atomic.Int64 // since the last tidy
}

// New returns Ushers whose goroutines count in group.
func New(group *sync.WaitGroup) *Ushers { return &Ushers{group: group, next: make(chan func())} }

// Go runs login at once, on an idle goroutine or else a new one.
func (u *Ushers) Go(login func()) {
	u.served.Add(1)
	select {
	case u.next <- login:
	default:
		u.present.Add(1)
		u.group.Go(func() { u.serve(login) })
	}
}

// Close dismisses each goroutine once it is idle. Go must not be called again.
func (u *Ushers) Close() { close(u.next) }

func (u *Ushers) serve(login func()) {
	idle := time.NewTimer(patience)
	defer idle.Stop()
	for login != nil {
		login()
		idle.Reset(patience)
		select {
		case login = <-u.next:
		case <-idle.C:
			u.retire()
			return
		}
	}
}

// retire tidies up once a crowd has come in. Queries allocate nothing, so no
// collection may be due for minutes, and the logins' garbage would stay resident.
func (u *Ushers) retire() {
	if u.present.Add(-1) == 0 && u.served.Load() >= crowd {
		u.served.Store(0)
		debug.FreeOSMemory()
	}
}
