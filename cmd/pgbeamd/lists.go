package main

import (
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/adminclient"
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

// fetchList prints one of the lists under a project. JSON is always one project's, so that
// a script gets one form of it.
func fetchList[T any](r *remote, args []string, list string, print func(io.Writer, []T)) error {
	if len(args) == 0 && !r.json {
		return fetchEachList(r, list, print)
	}
	id, err := r.project(args)
	if err != nil {
		return err
	}
	return fetch(r, adminclient.ProjectPath(id)+"/"+list, print)
}

// fetchEachList prints the list of every project that has anything in it.
func fetchEachList[T any](r *remote, list string, print func(io.Writer, []T)) error {
	ids, err := r.projectIDs()
	if err != nil {
		return err
	}
	out, gap := r.command.OutOrStdout(), ""
	for _, id := range ids {
		var items []T
		if _, err := r.call(http.MethodGet, adminclient.ProjectPath(id)+"/"+list, nil, &items); err != nil {
			return err
		}
		if len(items) == 0 {
			continue
		}
		if len(ids) > 1 {
			fmt.Fprintf(out, "%s%s:\n", gap, id)
		}
		print(out, items)
		gap = "\n"
	}
	if gap == "" {
		print(out, nil)
	}
	return nil
}
