// Package wake carries out the compute machine's orders. It calls the driver, and it asks
// PostgreSQL itself whether that worked.
package wake

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/project/driver"
)

const (
	// glance is how long a wake looks for a database that already runs. A frozen one makes it
	// wait that long; a stopped one refuses at once.
	glance = 250 * time.Millisecond
	// lastWords is how long a driver has to explain itself once its time is up.
	lastWords = 250 * time.Millisecond
)

// Turn lets one driver call run at a time. A call can outlast its wake: pg_ctl notices that
// PostgreSQL is ready later than we do.
type Turn chan struct{}

// NewTurn returns the Turn that all of a project's jobs share.
func NewTurn() Turn { return make(Turn, 1) }

// Job is one start, stop or discovery. Its methods block, for at most about Timeout.
type Job struct {
	Driver  func() (driver.Driver, error)
	Ping    Ping
	Timeout time.Duration
	// TrustStop takes a driver's word that the database has stopped.
	TrustStop bool
	Turn      Turn
	Log       zerolog.Logger
}

// Start returns nil as soon as PostgreSQL accepts logins. It reports whether the driver had
// to be called.
func (j Job) Start(parent context.Context) (called bool, err error) {
	defer j.survive(&err)
	deadline := time.Now().Add(j.Timeout)
	ctx, cancel := context.WithDeadline(parent, deadline)
	defer cancel()
	if j.comesUpUnaided(ctx) {
		return false, nil
	}
	d, err := j.Driver()
	if err != nil {
		return true, err
	}
	started := j.call(parent, deadline, d.Start)
	if _, supervises := d.(driver.Supervisor); supervises {
		if err := await(ctx, started); err != nil {
			return true, err
		}
		started = nil
	}
	return true, j.awaitReady(ctx, started)
}

// comesUpUnaided waits a part of the time for a database that is starting or shutting down,
// since starting that one would fail.
func (j Job) comesUpUnaided(ctx context.Context) bool {
	for pace := newPace(); ; {
		err := j.Ping.within(ctx, min(glance, j.Timeout/4))
		if !inTransit(err) || time.Since(pace.began) > j.Timeout/3 || !pace.pause(ctx, err) {
			return err == nil
		}
	}
}

// awaitReady polls while the driver, if started is not nil, is still at work.
func (j Job) awaitReady(ctx context.Context, started <-chan error) error {
	ready := make(chan error, 1)
	go func() { ready <- j.Ping.untilReady(ctx) }()
	for {
		select {
		case err := <-started:
			started = nil
			if err != nil && !j.Ping.findsProcess(ctx, patience) {
				return err
			}
		case err := <-ready:
			if err == nil {
				return nil
			}
			if started != nil {
				if driverErr := await(ctx, started); driverErr != nil {
					return driverErr
				}
			}
			// %v: the cause may be PostgreSQL's 57P03, and clients are to get 08006.
			return fmt.Errorf("the database was started but accepted no login within %v: %v", j.Timeout, err) //nolint:errorlint
		}
	}
}

// Stop returns nil once the database no longer accepts logins. If it returned sooner, the next
// wake could release its clients to a database that is about to go.
func (j Job) Stop(parent context.Context) (err error) {
	defer j.survive(&err)
	deadline := time.Now().Add(j.Timeout)
	ctx, cancel := context.WithDeadline(parent, deadline)
	defer cancel()
	d, err := j.Driver()
	if err != nil {
		return err
	}
	if err := await(ctx, j.call(parent, deadline, d.Stop)); err != nil {
		if _, supervises := d.(driver.Supervisor); supervises || j.Ping.findsProcess(parent, patience) {
			return err
		}
		return nil // it had gone already
	}
	if !j.TrustStop && !j.Ping.untilGone(ctx) {
		return fmt.Errorf("the database still accepts logins %v after it was told to stop", j.Timeout)
	}
	return nil
}

// call runs one driver call in its turn, and delivers the outcome even of a panic.
func (j Job) call(parent context.Context, deadline time.Time, do func(context.Context) error) <-chan error {
	outcome := make(chan error, 1)
	go func() {
		var err error
		defer func() { outcome <- err }()
		defer j.survive(&err)
		ctx, cancel := context.WithDeadline(parent, deadline)
		defer cancel()
		select {
		case j.Turn <- struct{}{}:
			defer func() { <-j.Turn }()
			err = do(ctx)
		case <-ctx.Done():
			err = errors.New("the wake driver's previous call has not ended")
		}
	}()
	return outcome
}

// survive, when deferred, turns a panic into an error and logs its stack.
func (j Job) survive(err *error) {
	if reason := recover(); reason != nil {
		j.Log.Error().Str("panic", fmt.Sprint(reason)).Bytes("stack", debug.Stack()).Msg("the wake driver panicked")
		*err = errors.New("the wake driver panicked")
	}
}

// await waits for a call's outcome, but not for a driver that ignores its deadline.
func await(ctx context.Context, outcome <-chan error) error {
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-outcome:
		return err
	case <-time.After(lastWords):
		return errors.New("the wake driver did not finish in time")
	}
}
