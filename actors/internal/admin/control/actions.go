package control

import (
	"context"
	"errors"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire"
)

// actionTimeout bounds an action whose caller names no time, a wake's own aside.
const actionTimeout = 30 * time.Second

// Action is an order to a project.
type Action struct {
	Name, Summary string
	do            func(Project, context.Context) error
	needsWake     bool
	late          string // what holds after a timeout
}

// The actions that the console has too.
var (
	Pause = Action{
		Name: "pause", Summary: "Hold new transactions, and wait for running ones to end", do: Project.Pause,
		late: "; it holds new transactions until it is resumed, but some are still running",
	}
	Resume    = Action{Name: "resume", Summary: "Let held transactions run", do: Project.Resume}
	Reconnect = Action{Name: "reconnect", Summary: "Close each server as it comes free", do: Project.Reconnect}
)

// Actions lists every action.
var Actions = []Action{
	Pause, Resume, Reconnect,
	{Name: "park", Summary: "Park a project that has no clients", do: Project.Park},
	{Name: "wake", Summary: "Start the database, and wait for it", do: Project.Wake, needsWake: true},
	{Name: "sleep", Summary: "Stop the database, unless it is in use", do: Project.Sleep, needsWake: true},
	{Name: "pin", Summary: "Keep the database from sleeping", do: Project.Pin, needsWake: true},
	{Name: "unpin", Summary: "Let the database sleep again", do: Project.Unpin, needsWake: true},
}

// Act performs an action and waits for it, at most for timeout if that is not zero.
func (c *Control) Act(ctx context.Context, id string, action Action, timeout time.Duration) error {
	e, project, err := c.find(ctx, id)
	if err != nil {
		return err
	}
	wake := e.effective.Wake
	if action.needsWake && wake == nil {
		return Errorf(api.ErrConflict, "project %q has no [wake] settings, so its database never sleeps", id)
	}
	if timeout == 0 {
		if timeout = actionTimeout; action.needsWake {
			timeout += 2 * wake.Timeout // a stop may have to end first
		}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err = action.do(project, ctx)
	switch {
	case err == nil:
		return nil
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return Errorf(context.DeadlineExceeded, "project %q did not %s within %s%s", id, action.Name, timeout, action.late)
	case errors.Is(err, api.ErrConflict) || errors.Is(err, mailbox.ErrStopped):
		return err
	}
	// A running project fails an order only when its database, a driver or a peer does.
	cause := err.Error()
	if failed, ok := errors.AsType[*wire.Error](err); ok {
		cause = failed.Message
	}
	return Errorf(ErrUpstream, "project %q could not %s: %s", id, action.Name, cause)
}

// Purge ends a project's cache entries that read table, or all if it is "".
func (c *Control) Purge(ctx context.Context, id, table string) error {
	purge := func(project Project, ctx context.Context) error { return project.Purge(ctx, table) }
	return c.Act(ctx, id, Action{Name: "purge its cache", do: purge}, 0)
}
