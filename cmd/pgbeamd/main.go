// Command pgbeamd is a PostgreSQL proxy: it pools connections, caches results,
// routes reads to replicas and lets idle databases sleep.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

// Exit codes. Scripts depend on them.
const (
	exitFailure     = 1 // the command ran and failed
	exitUsage       = 2 // the command line is wrong
	exitUnreachable = 3 // no daemon answered
	exitRefused     = 4 // the daemon refused the token
	exitNotFound    = 5 // no such project or rule
	exitUnhealthy   = 6 // status found a project in trouble
)

// exitError is an error that ends the process with a code of its own.
type exitError struct {
	code int
	error
}

func (e exitError) Unwrap() error { return e.error }

// commands builds the subcommands afresh for each Run.
var commands []func() *cobra.Command

// register adds a subcommand. Each command's file calls it from init.
func register(build func() *cobra.Command) { commands = append(commands, build) }

func main() {
	os.Exit(Run(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
}

// Run runs one command line and returns its exit code. Commands that care
// about signals catch them themselves.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "pgbeamd",
		Short:         "A PostgreSQL proxy with pooling, caching, read routing and scale to zero",
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("pgbeamd {{.Version}}\n")
	for _, build := range commands {
		root.AddCommand(build())
	}
	began := false
	noteBeginning(root, &began)
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args if given nil
	root.SetOut(stdout)
	root.SetErr(stderr)

	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintln(stderr, "pgbeamd:", err)
	if exit, ok := errors.AsType[exitError](err); ok {
		return exit.code
	}
	if !began {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	}
	return exitFailure
}

// noteBeginning sets began once a command's own code runs. Cobra's errors have
// no type, and this tells them from ours.
func noteBeginning(command *cobra.Command, began *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(command *cobra.Command, args []string) error {
			*began = true
			return run(command, args)
		}
	}
	for _, child := range command.Commands() {
		noteBeginning(child, began)
	}
}
