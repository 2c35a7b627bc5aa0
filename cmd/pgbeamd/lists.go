package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/report"
)

func init() {
	register(queriesCommand)
	register(clientsCommand)
	register(eventsCommand)
}

func queriesCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "queries [PROJECT]",
		Short: "List the query shapes that took the most time, and which are worth caching",
		Args:  cobra.MaximumNArgs(1),
	}
	limit := command.Flags().UintP("limit", "n", 20, "the most shapes to list")
	return remoteCommand(command, func(r *remote, args []string) error {
		return fetchList(r, args, fmt.Sprint("queries?limit=", *limit), report.Queries)
	})
}

func clientsCommand() *cobra.Command {
	command := &cobra.Command{Use: "clients [PROJECT]", Short: "List a project's clients, and why any is pinned", Args: cobra.MaximumNArgs(1)}
	return remoteCommand(command, func(r *remote, args []string) error { return fetchList(r, args, "clients", report.Clients) })
}

func eventsCommand() *cobra.Command {
	command := &cobra.Command{Use: "events [PROJECT]", Short: "List a project's recent events", Args: cobra.MaximumNArgs(1)}
	return remoteCommand(command, func(r *remote, args []string) error { return fetchList(r, args, "events", report.Events) })
}
