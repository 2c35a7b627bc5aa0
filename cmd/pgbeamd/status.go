package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/adminclient"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/report"
)

func init() { register(statusCommand) }

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status [PROJECT]",
		Short: "Show what the daemon is doing, or one project in full",
		Args:  cobra.MaximumNArgs(1),
	}
	check := command.Flags().Bool("check", false, fmt.Sprintf("exit with %d if a project is in trouble or the node is not ready", exitUnhealthy))
	return remoteCommand(command, func(r *remote, args []string) error {
		var trouble, err error
		if len(args) == 0 {
			trouble, err = r.nodeStatus()
		} else {
			trouble, err = r.projectStatus(args[0])
		}
		if err == nil && *check && trouble != nil {
			return exitError{exitUnhealthy, trouble}
		}
		return err
	})
}

func (r *remote) nodeStatus() (trouble, err error) {
	var nodes []api.Node
	var projects []api.Project
	if _, err := r.call(http.MethodGet, "/v1/nodes", nil, &nodes); err != nil || len(nodes) == 0 {
		return nil, err
	}
	if _, err := r.call(http.MethodGet, "/v1/projects", nil, &projects); err != nil {
		return nil, err
	}
	if trouble = troubleOf(projects...); !nodes[0].Ready {
		trouble = errors.New("the node is not ready")
	}
	if r.json {
		out := json.NewEncoder(r.command.OutOrStdout())
		out.SetIndent("", "  ")
		return trouble, out.Encode(map[string]any{"node": nodes[0], "projects": projects})
	}
	report.Status(r.command.OutOrStdout(), nodes[0], projects)
	return trouble, nil
}

func (r *remote) projectStatus(id string) (trouble, err error) {
	var project api.Project
	reply, err := r.call(http.MethodGet, adminclient.ProjectPath(id), nil, &project)
	if err != nil {
		return nil, err
	}
	if r.json {
		return troubleOf(project), r.printJSON(reply)
	}
	var clients []api.Client
	if len(project.Pins) > 0 {
		_, err = r.call(http.MethodGet, adminclient.ProjectPath(id)+"/clients", nil, &clients)
	}
	report.Project(r.command.OutOrStdout(), project, clients)
	return troubleOf(project), err
}

func troubleOf(projects ...api.Project) error {
	for _, project := range projects {
		if trouble := project.Trouble(); trouble != "" {
			return fmt.Errorf("project %s: %s", project.ID, trouble)
		}
	}
	return nil
}
