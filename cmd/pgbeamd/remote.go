package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/adminclient"
)

// remote is one run of a command that talks to a running daemon.
type remote struct {
	command *cobra.Command
	hints   adminclient.Hints
	json    bool
	client  *adminclient.Client
}

// remoteCommand gives command the flags that find a daemon, completes its first
// argument with project IDs, and makes it run the given function.
func remoteCommand(command *cobra.Command, run func(r *remote, args []string) error) *cobra.Command {
	r := &remote{command: command}
	flags := command.Flags()
	flags.StringVar(&r.hints.Admin, "admin", "", "the admin API's address or URL ($PGBEAMD_ADMIN)")
	flags.StringVar(&r.hints.Token, "token", "", "the admin token ($PGBEAMD_TOKEN)")
	flags.StringVarP(&r.hints.Config, "config", "c", "", "find the daemon by its settings file ($PGBEAMD_CONFIG)")
	flags.StringVar(&r.hints.StateDir, "state-dir", "", "find the daemon by its state directory")
	flags.BoolVar(&r.json, "json", false, "print JSON")
	command.RunE = func(_ *cobra.Command, args []string) error { return withExitCode(run(r, args)) }
	command.ValidArgsFunction = func(_ *cobra.Command, args []string, _ string) (ids []string, _ cobra.ShellCompDirective) {
		if len(args) == 0 && strings.Contains(command.Use, "PROJECT") {
			ids, _ = r.projectIDs()
		}
		return ids, cobra.ShellCompDirectiveNoFileComp
	}
	return command
}

func withExitCode(err error) error {
	status := 0
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		status = problem.Status
	}
	switch {
	case errors.Is(err, adminclient.ErrUnreachable):
		return exitError{exitUnreachable, err}
	case errors.Is(err, adminclient.ErrNoToken), status == http.StatusUnauthorized, status == http.StatusTooManyRequests:
		return exitError{exitRefused, err}
	case status == http.StatusNotFound:
		return exitError{exitNotFound, err}
	default:
		return err
	}
}

func (r *remote) call(method, path string, body []byte, out any) (reply []byte, err error) {
	if r.client == nil {
		if r.client, err = adminclient.Find(r.hints); err != nil {
			return nil, err
		}
	}
	return r.client.Call(r.command.Context(), method, path, body, out)
}

// fetch reads a document, and prints it as JSON or with print.
func fetch[T any](r *remote, path string, print func(io.Writer, T)) error {
	var document T
	reply, err := r.call(http.MethodGet, path, nil, &document)
	if err == nil && r.json {
		return r.printJSON(reply)
	}
	if err == nil {
		print(r.command.OutOrStdout(), document)
	}
	return err
}

// change sends an order, and prints the reply as JSON or else the line done.
func (r *remote) change(method, path string, body []byte, done string) error {
	reply, err := r.call(method, path, body, nil)
	switch {
	case err != nil:
		return err
	case !r.json:
		_, err = fmt.Fprintln(r.command.OutOrStdout(), done)
		return err
	case len(reply) == 0:
		return r.printJSON([]byte("{}\n"))
	default:
		return r.printJSON(reply)
	}
}

func (r *remote) printJSON(document []byte) error {
	var indented bytes.Buffer
	if err := json.Indent(&indented, document, "", "  "); err != nil {
		return err
	}
	_, err := indented.WriteTo(r.command.OutOrStdout())
	return err
}

func (r *remote) projectIDs() (ids []string, err error) {
	var projects []api.Project
	_, err = r.call(http.MethodGet, "/v1/projects", nil, &projects)
	for _, project := range projects {
		ids = append(ids, project.ID)
	}
	return ids, err
}

// project returns the project that args names, or else the daemon's only one.
func (r *remote) project(args []string) (string, error) {
	if len(args) > 0 {
		return args[0], nil
	}
	ids, err := r.projectIDs()
	switch {
	case err != nil:
		return "", err
	case len(ids) == 0:
		return "", exitError{exitNotFound, errors.New("the daemon has no project")}
	case len(ids) > 1:
		return "", exitError{exitUsage, fmt.Errorf("the daemon has %d projects; name one, as in: %s %s", len(ids), r.command.CommandPath(), ids[0])}
	}
	return ids[0], nil
}

// fetchProjects prints the project that args names, or else all of them.
func fetchProjects(r *remote, args []string, print func(io.Writer, []api.Project)) error {
	if len(args) == 0 {
		return fetch(r, "/v1/projects", print)
	}
	return fetch(r, adminclient.ProjectPath(args[0]), func(out io.Writer, p api.Project) { print(out, []api.Project{p}) })
}
