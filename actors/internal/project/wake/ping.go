package wake

import (
	"context"
	"errors"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	// patience is how long a ping may take at first.
	patience = time.Second
	// Pings are this far apart. The gap is what a waiting client loses, so it widens only
	// when the wait is long already.
	closestPings  = 4 * time.Millisecond
	farthestPings = 100 * time.Millisecond
)

// Ping begins a login and returns nil if PostgreSQL would carry on with it.
type Ping func(context.Context) error

func (p Ping) within(ctx context.Context, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return p(ctx)
}

// findsProcess reports whether a PostgreSQL is there, ready or not.
func (p Ping) findsProcess(ctx context.Context, limit time.Duration) bool {
	err := p.within(ctx, limit)
	return err == nil || inTransit(err)
}

// untilReady returns nil, or when ctx ends the last reason that the database gave.
func (p Ping) untilReady(ctx context.Context) error {
	var last error
	for began := time.Now(); ; {
		// A host that dropped our first packet is asked again soon; a slow one gets ever more time.
		err := p.within(ctx, max(patience, time.Since(began)/2))
		if last == nil || err == nil || ctx.Err() == nil {
			last = err
		}
		if err == nil || !pause(ctx, began) {
			return last
		}
	}
}

// untilGone reports whether the database stopped accepting logins before ctx ended.
func (p Ping) untilGone(ctx context.Context) bool {
	for began := time.Now(); p.within(ctx, patience) == nil; {
		if !pause(ctx, began) {
			return false
		}
	}
	deadline, _ := ctx.Deadline()
	return time.Now().Before(deadline) // or else the last ping was merely cut short
}

// inTransit reports whether err is PostgreSQL saying that it is starting or shutting down.
func inTransit(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return ok && refusal.Code == wire.CodeCannotConnectNow
}

// pause waits for the time of the next ping, and reports false if ctx ends first.
func pause(ctx context.Context, began time.Time) bool {
	select {
	case <-time.After(min(closestPings+time.Since(began)/2000, farthestPings)):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
