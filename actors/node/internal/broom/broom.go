// Package broom tidies up once a crowd has logged in. Queries allocate nothing,
// so no collection may be due for minutes, and the logins' garbage would stay resident.
package broom

import (
	"sync/atomic"
	"time"
)

const (
	// crowd is how many logins leave enough garbage to be worth returning.
	crowd = 2000
	// lull is how long there must have been none.
	lull = 500 * time.Millisecond
)

// Broom is safe from any goroutine.
type Broom struct {
	Sweep  func()
	logins atomic.Int64 // since the last sweep
}

// Note counts a login.
func (b *Broom) Note() {
	if b.logins.Add(1) == crowd {
		b.awaitLull(crowd)
	}
}

func (b *Broom) awaitLull(seen int64) {
	time.AfterFunc(lull, func() {
		if b.logins.CompareAndSwap(seen, 0) {
			b.Sweep()
		} else {
			b.awaitLull(b.logins.Load())
		}
	})
}
