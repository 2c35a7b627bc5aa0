package main

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/adminclient"
)

// projectAction is a command that posts to the project route of its name.
type projectAction struct{ name, short, done string }

func init() {
	for _, action := range []projectAction{
		{"pause", "Hold new transactions, and wait for running ones to end", "paused"},
		{"resume", "Let held transactions run", "resumed"},
		{"reconnect", "Close each of a project's servers as it comes free", "reconnecting"},
		{"park", "Park a project that has no clients", "parked"},
		{"wake", "Start a project's database, and wait for it", "running"},
		{"sleep", "Stop a project's database, unless it is in use", "sleeping"},
		{"pin", "Keep a project's database from sleeping", "pinned"},
		{"unpin", "Let a project's database sleep again", "unpinned"},
	} {
		register(action.command)
	}
}

func (a projectAction) command() *cobra.Command {
	command := &cobra.Command{Use: a.name + " [PROJECT]", Short: a.short, Args: cobra.MaximumNArgs(1)}
	timeout := command.Flags().Duration("timeout", 0, "how long to wait (default 30s, and longer for a wake)")
	return remoteCommand(command, func(r *remote, args []string) error {
		id, err := r.project(args)
		if err != nil {
			return err
		}
		return r.change(http.MethodPost, adminclient.ProjectPath(id)+"/"+a.name+"?timeout="+timeout.String(), nil, id+": "+a.done)
	})
}
