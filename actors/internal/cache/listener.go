package cache

import (
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	channel = "pgbeam_invalidate"

	// linger keeps the listener beyond the last entry, so that short-lived entries
	// do not cost a connection each.
	linger = 30 * time.Second

	firstRetry = 250 * time.Millisecond
	lastRetry  = 8 * time.Second
)

// listener hears NOTIFY pgbeam_invalidate for as long as there may be entries.
//
// After a gap it ends every entry, but only once it is back: while the database
// cannot be reached, the cache is all that clients have.
type listener struct {
	db   *Database
	self mailbox.Ref

	state   phase
	account *account.Account // of the last miss
	until   time.Time        // when the last entry will be gone
	gap     bool             // entries existed while it was not listening
	refused bool             // PostgreSQL said no, so a miss is no reason to try again
	retry   time.Duration
	timer   alarm
}

// want prepares for an entry with that life.
func (l *listener) want(a *account.Account, life time.Duration) {
	l.account = a
	l.needFor(life)
	if l.state == off || l.state == down && !l.refused {
		l.start()
	}
}

func (l *listener) needFor(life time.Duration) {
	if until := time.Now().Add(life); until.After(l.until) {
		l.until = until
	}
}

// filling notes that an entry is being made.
func (l *listener) filling() { l.gap = l.gap || l.state == slow || l.state == down }

func (l *listener) start() {
	if l.db.options.Asleep() {
		l.stop()
		return
	}
	l.state = starting
	l.timer.stop()
	l.db.options.Notify.Watch(l.self, l.account, []string{channel})
}

func (l *listener) stop() {
	if l.state != off {
		l.db.options.Notify.Leave(l.self)
	}
	l.state = off
	l.timer.stop()
}

// resume starts again after a sleep, which is no gap: nobody could write.
func (l *listener) resume() {
	if l.account != nil && time.Now().Before(l.until) && (l.state == off || l.state == down) {
		l.start()
	}
}

func (l *listener) late() {
	if l.state == starting {
		l.state = slow
	}
}

func (l *listener) synced(err error) {
	if l.state == off {
		return
	}
	if err != nil {
		l.failed(err)
		return
	}
	if l.gap {
		l.db.heard(nil, true)
	}
	l.state, l.gap, l.retry = up, false, 0
	l.sleep(time.Until(l.until) + linger)
}

func (l *listener) failed(err error) {
	if l.db.options.Asleep() {
		l.stop()
		return
	}
	if l.retry == 0 {
		l.db.options.Log.Warn().Err(err).Msg("cannot listen for " + channel + "; cached results will end when that works")
	}
	code := wire.AsError(err).Code
	l.state, l.refused = down, !strings.HasPrefix(code, "08") && !strings.HasPrefix(code, "57")
	l.retry = min(max(2*l.retry, firstRetry), lastRetry)
	l.sleep(l.retry)
}

func (l *listener) lost(err error) {
	if l.state != up {
		return
	}
	l.db.options.Log.Debug().Err(err).Msg("lost the listener for " + channel)
	l.gap = !l.db.options.Asleep()
	l.start()
}

func (l *listener) sleep(d time.Duration) {
	l.timer.set(l.self, d, func(g uint64) any { return listenerDue{g} })
}

// due tries again, or stops if there is nothing left to invalidate.
func (l *listener) due(generation uint64, filling bool) {
	left := time.Until(l.until)
	switch {
	case !l.timer.rang(generation):
	case left <= 0 && !filling:
		l.stop()
	case l.state == down:
		l.start()
		l.late()
	default:
		l.sleep(max(left, 0) + linger)
	}
}
