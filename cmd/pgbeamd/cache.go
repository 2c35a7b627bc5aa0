package main

import (
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/adminclient"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/report"
)

func init() { register(cacheCommand) }

func cacheCommand() *cobra.Command {
	command := &cobra.Command{Use: "cache [PROJECT]", Short: "Show cache hits, purge results and set rules", Args: cobra.MaximumNArgs(1)}
	command.AddCommand(purgeCommand(), ruleCommand())
	return remoteCommand(command, func(r *remote, args []string) error { return fetchProjects(r, args, report.Cache) })
}

func purgeCommand() *cobra.Command {
	command := &cobra.Command{Use: "purge [PROJECT]", Short: "End a project's cached results", Args: cobra.MaximumNArgs(1)}
	tables := command.Flags().StringArray("table", nil, "only results that read this table; may be repeated")
	return remoteCommand(command, func(r *remote, args []string) error {
		id, err := r.project(args)
		if err != nil {
			return err
		}
		return r.change(http.MethodDelete, adminclient.ProjectPath(id)+"/cache?"+url.Values{"table": *tables}.Encode(), nil, id+": purged")
	})
}

func ruleCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "rule PROJECT (SHAPE | QUERY)",
		Short: "Cache the queries of one shape, or stop caching them",
		Example: "  pgbeamd cache rule shop 9f2c41d07b3a55e1 --max-age 5m    # as `pgbeamd queries` lists it\n" +
			"  pgbeamd cache rule shop 'SELECT * FROM products WHERE id = $1' --off",
		Args: cobra.ExactArgs(2),
	}
	flags := command.Flags()
	var rule struct {
		Enabled bool   `json:"enabled"`
		MaxAge  string `json:"max_age,omitempty"`
		SWR     string `json:"swr,omitempty"`
	}
	flags.StringVar(&rule.MaxAge, "max-age", "", "how long a result is fresh (default: the project's)")
	flags.StringVar(&rule.SWR, "swr", "", "how much longer it is served during a refresh (default: the project's)")
	off, remove := flags.Bool("off", false, "never cache this shape"), flags.Bool("delete", false, "remove the rule")
	command.MarkFlagsMutuallyExclusive("off", "delete")
	return remoteCommand(command, func(r *remote, args []string) error {
		path := adminclient.ProjectPath(args[0]) + "/cache-rules/" + url.PathEscape(args[1])
		if *remove {
			return r.change(http.MethodDelete, path, nil, args[0]+": rule deleted")
		}
		rule.Enabled = !*off
		body, err := json.Marshal(rule)
		if err != nil {
			return err
		}
		return r.change(http.MethodPut, path, body, args[0]+": rule stored")
	})
}
