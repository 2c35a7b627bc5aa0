package main

import (
	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/report"
)

func init() { register(nodesCommand) }

func nodesCommand() *cobra.Command {
	command := &cobra.Command{Use: "nodes", Short: "List this node and its peers, and why any is down", Args: cobra.NoArgs}
	return remoteCommand(command, func(r *remote, _ []string) error { return fetch(r, "/v1/nodes", report.Nodes) })
}
