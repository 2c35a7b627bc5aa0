package main

import (
	"net/http"

	"github.com/spf13/cobra"
)

func init() { register(reloadCommand) }

func reloadCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "reload",
		Short: "Make the daemon read its settings and certificates again, and say what is wrong with them",
		Args:  cobra.NoArgs,
	}
	return remoteCommand(command, func(r *remote, _ []string) error {
		return r.change(http.MethodPost, "/v1/reload", nil, "settings reloaded")
	})
}
