// Package driver starts and stops databases: by a command, an HTTP call or Kubernetes.
//
// A driver's error reaches clients that have not logged in yet. It therefore holds no URL,
// header, argument or output; those go to the log where they are safe there.
package driver

import (
	"context"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/driver/kube"
)

// Driver starts and stops one database. Its calls block, and give up when ctx ends.
type Driver interface {
	Start(ctx context.Context) error
	Stop(ctx context.Context) error
}

// Supervisor is a Driver that knows about its database without connecting to it. Its Start
// returns when the database is reachable, so there is no point in trying sooner.
type Supervisor interface {
	Driver
	// Started reports whether the database is meant to run, ready or not.
	Started(ctx context.Context) (bool, error)
}

// New returns the driver that the settings describe. It is made anew for each use, so that
// a project holds nothing for it in between and credentials on disk are read afresh.
func New(settings *config.Wake, log zerolog.Logger) (Driver, error) {
	switch settings.Driver {
	case config.DriverCommand:
		return command{settings, log}, nil
	case config.DriverHTTP:
		return webhook{settings}, nil
	case config.DriverKubernetes:
		return kube.New(settings.Kubernetes)
	default:
		return nil, fmt.Errorf("unknown wake driver %q", settings.Driver)
	}
}
