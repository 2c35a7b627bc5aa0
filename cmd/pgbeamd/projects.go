package main

import (
	"encoding/json"
	"io"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/adminclient"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/report"
)

func init() { register(projectsCommand) }

func projectsCommand() *cobra.Command {
	command := &cobra.Command{Use: "projects", Short: "List, make and delete projects", Args: cobra.NoArgs}
	command.AddCommand(putProjectCommand(), deleteProjectCommand())
	return remoteCommand(command, func(r *remote, _ []string) error { return fetch(r, "/v1/projects", report.Projects) })
}

func putProjectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "put PROJECT (--upstream URL | --file FILE)",
		Short: "Make a project, or replace all of its settings",
		Example: `  pgbeamd projects put blog --upstream postgres://db.internal/blog
  echo '{"upstream": "postgres://db.internal/blog", "pool_size": 5}' | pgbeamd projects put blog --file -`,
		Args: cobra.ExactArgs(1),
	}
	upstream := command.Flags().String("upstream", "", "the database's URL; all else is at its default")
	file := command.Flags().StringP("file", "f", "", "the settings as JSON; - is standard input")
	command.MarkFlagsOneRequired("upstream", "file")
	command.MarkFlagsMutuallyExclusive("upstream", "file")
	return remoteCommand(command, func(r *remote, args []string) (err error) {
		var body []byte
		switch *file {
		case "":
			body, err = json.Marshal(map[string]string{"upstream": *upstream})
		case "-":
			body, err = io.ReadAll(command.InOrStdin())
		default:
			body, err = os.ReadFile(*file)
		}
		if err != nil {
			return err
		}
		return r.change(http.MethodPut, adminclient.ProjectPath(args[0]), body, args[0]+": stored")
	})
}

func deleteProjectCommand() *cobra.Command {
	command := &cobra.Command{Use: "delete PROJECT", Short: "Delete a project that was made through the API", Args: cobra.ExactArgs(1)}
	return remoteCommand(command, func(r *remote, args []string) error {
		return r.change(http.MethodDelete, adminclient.ProjectPath(args[0]), nil, args[0]+": deleted")
	})
}
