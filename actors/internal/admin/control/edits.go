package control

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/store"
)

const maxProjects = 100_000

// Reload reads the file again. A file with any fault changes nothing.
func (c *Control) Reload(ctx context.Context) error {
	err := c.edit(ctx, c.reload)
	if err != nil {
		c.options.Log.Error().Err(err).Msg("reload failed; the settings are unchanged")
	} else {
		c.options.Log.Info().Msg("settings reloaded")
	}
	return err
}

func (c *Control) reload(ctx context.Context, current *view) (_ *view, err error) {
	file := current.file // with no file, certificates are still read again
	if c.options.Load != nil {
		if file, err = c.options.Load(); err != nil {
			return nil, Errorf(ErrInvalid, "%v", err)
		}
	}
	if file.StateDir != current.file.StateDir || file.ControlURL != current.file.ControlURL {
		return nil, Errorf(ErrInvalid, "state_dir and control_url cannot be reloaded; restart, or hand over with SIGUSR2")
	}
	next := current.merge(file, current.stored)
	if err := next.clashSince(current); err != nil {
		return nil, err
	}
	if err := c.apply(ctx, current, next, true); err != nil {
		return nil, Errorf(ErrInvalid, "%v", err)
	}
	c.reloaded(file)
	return next, nil
}

func (v *view) clashSince(old *view) error {
	for _, fault := range v.faultsSince(old) {
		if fault.clash {
			return Errorf(api.ErrConflict, "%s", fault.message)
		}
	}
	return nil
}

func (c *Control) apply(ctx context.Context, current, next *view, reloaded bool) error {
	if err := c.options.Node.Apply(ctx, next.effective, reloaded); err != nil {
		return err
	}
	for _, fault := range next.faultsSince(current) {
		c.options.Log.Warn().Msg(fault.message)
	}
	return nil
}

// sync puts in force what the store holds now.
func (c *Control) sync(ctx context.Context, current *view) (*view, error) {
	stored, err := c.store.Load(ctx)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil && current.storeErr == nil:
		c.options.Log.Warn().Err(err).Msg("cannot read the store; its projects go on as they are")
	case err == nil && current.storeErr != nil:
		c.options.Log.Info().Msg("the store can be read again")
	}
	if err != nil || stored.Revision == current.stored.Revision {
		same := *current
		same.storeErr = err
		return &same, err
	}
	return c.adopt(ctx, current, current.merge(current.file, stored))
}

func (c *Control) adopt(ctx context.Context, current, next *view) (*view, error) {
	next.storeErr = nil
	if err := c.apply(ctx, current, next, false); err != nil {
		return nil, fmt.Errorf("the change is stored, but not yet in force on this node: %w", err)
	}
	return next, nil
}

// write stores what plan returns and puts it in force. plan sees the changes of
// other daemons too, since the store is locked.
func (c *Control) write(ctx context.Context, plan func(*view) (store.Changes, error)) error {
	return c.edit(ctx, func(ctx context.Context, current *view) (*view, error) {
		var next *view
		stored, err := c.store.Update(ctx, func(stored *store.Snapshot) (store.Changes, error) {
			before := current
			if stored.Revision != current.stored.Revision {
				before = current.merge(current.file, stored)
			}
			changes, err := plan(before)
			if err != nil {
				return nil, err
			}
			next = before.merge(before.file, stored.With(changes))
			return changes, next.clashSince(before)
		})
		if err != nil {
			return nil, err
		}
		next.stored = stored
		return c.adopt(ctx, current, next)
	})
}

// PutProject makes or replaces a project from its JSON settings.
func (c *Control) PutProject(ctx context.Context, id string, body []byte) (created bool, err error) {
	if _, err := config.ParseProject(id, body); err != nil {
		return false, Errorf(ErrInvalid, "%v", err)
	}
	var document bytes.Buffer
	if !utf8.Valid(body) || json.Compact(&document, bytes.TrimPrefix(body, []byte("\uFEFF"))) != nil {
		return false, Errorf(ErrInvalid, "the body must be JSON in UTF-8")
	}
	isNew := make(chan bool, 1)
	err = c.write(ctx, func(v *view) (store.Changes, error) {
		if v.file.Projects[id] != nil {
			return nil, belongsToFile(id)
		}
		if v.projects[id] == nil && len(v.projects) >= maxProjects {
			return nil, Errorf(api.ErrConflict, "there are %d projects, which is the limit", maxProjects)
		}
		isNew <- v.projects[id] == nil
		return store.Changes{{Project: id}: document.String()}, nil
	})
	if err != nil {
		return false, err
	}
	c.options.Log.Info().Str("project", id).Msg("project stored")
	return <-isNew, nil
}

// DeleteProject removes a project that was made through the API, and its rules.
func (c *Control) DeleteProject(ctx context.Context, id string) error {
	err := c.write(ctx, func(v *view) (store.Changes, error) {
		if v.file.Projects[id] != nil {
			return nil, belongsToFile(id)
		}
		changes := store.Changes{}
		for key := range v.stored.Records {
			if key.Project == id {
				changes[key] = ""
			}
		}
		if len(changes) == 0 {
			return nil, noProject(id)
		}
		return changes, nil
	})
	if err == nil {
		c.options.Log.Info().Str("project", id).Msg("project deleted")
	}
	return err
}

func belongsToFile(id string) error {
	return Errorf(api.ErrConflict, "project %q is defined in the settings file; change it there and reload", id)
}
