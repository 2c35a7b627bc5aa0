// Package control is the admin actor. It owns the settings in force, which are
// the file's merged with the store's, and every front end goes through it.
//
// The actor itself never waits. It hands out an immutable view of the settings,
// and runs edits one at a time on a goroutine. Projects are questioned on the
// caller's goroutine, under a deadline, so one that is stuck holds up nobody.
package control

import (
	"context"
	"errors"
	"fmt"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
)

// Node is the running daemon. Its methods are called from any goroutine.
type Node interface {
	// Apply makes c the running settings, or changes nothing and says why.
	// Calls never overlap. A project that did not change keeps its pointer.
	// reloaded says that the file was read again.
	Apply(ctx context.Context, c *config.Config, reloaded bool) error
	// Project finds a project that Apply was given.
	Project(id string) (Project, bool)
	// Ready returns nil, or why the node takes no clients.
	Ready() error
	// Describe fills in Listen, Cache, Address and State.
	Describe() api.Node
	// Peers describes the other nodes.
	Peers(ctx context.Context) ([]api.Node, error)
}

// Project is a running project. Every method returns when its context ends.
type Project interface {
	Status(context.Context) (api.Project, error)
	Clients(context.Context) ([]api.Client, error)
	Queries(context.Context) ([]api.Query, error)
	Events(context.Context) ([]api.Event, error)

	Pause(context.Context) error
	Resume(context.Context) error
	Reconnect(context.Context) error
	Park(context.Context) error
	Wake(context.Context) error
	Sleep(context.Context) error
	Pin(context.Context) error
	Unpin(context.Context) error
	// Purge ends the cache entries that read table, or all if it is "".
	Purge(ctx context.Context, table string) error
}

// Kinds of failure, beside api.ErrConflict, store.ErrUnavailable and
// context.DeadlineExceeded.
var (
	ErrNotFound = errors.New("not found")
	ErrInvalid  = errors.New("invalid")
	ErrBusy     = errors.New("busy")
	ErrUpstream = errors.New("the database or its driver failed")
)

// failure is an error of a kind, with a message of its own.
type failure struct {
	kind    error
	message string
}

func (f failure) Error() string { return f.message }
func (f failure) Unwrap() error { return f.kind }

// Errorf returns an error that errors.Is finds to be of kind.
func Errorf(kind error, format string, a ...any) error {
	return failure{kind, fmt.Sprintf(format, a...)}
}

func noProject(id string) error { return Errorf(ErrNotFound, "there is no project %.80q", id) }
