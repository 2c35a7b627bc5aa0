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
	// The gap between pings is what a waiting client loses, so it widens only when the
	// wait is long already.
	closestPings  = 250 * time.Microsecond
	usualPings    = 4 * time.Millisecond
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
	for pace := newPace(); ; {
		// A host that dropped our first packet is asked again soon; a slow one gets ever more time.
		err := p.within(ctx, max(patience, time.Since(pace.began)/2))
		if last == nil || err == nil || ctx.Err() == nil {
			last = err
		}
		if err == nil || !pace.pause(ctx, err) {
			return last
		}
	}
}

// untilGone reports whether the database stopped accepting logins before ctx ended.
func (p Ping) untilGone(ctx context.Context) bool {
	for pace := newPace(); p.within(ctx, patience) == nil; {
		if !pace.pause(ctx, nil) {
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

// pace spaces the pings of one wait.
type pace struct {
	began   time.Time
	stirred time.Time // when PostgreSQL first answered 57P03
}

func newPace() *pace { return &pace{began: time.Now()} }

// pause waits for the time of the next ping, and reports false if ctx ends first.
// After a clean stop PostgreSQL is ready within milliseconds of its first answer,
// so the pings close up then.
func (p *pace) pause(ctx context.Context, answer error) bool {
	gap := min(usualPings+time.Since(p.began)/2000, farthestPings)
	if inTransit(answer) {
		if p.stirred.IsZero() {
			p.stirred = time.Now()
		}
		gap = min(gap, closestPings+time.Since(p.stirred)/20)
	}
	select {
	case <-time.After(gap):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
