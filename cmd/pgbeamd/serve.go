package main

import (
	"errors"
	"io"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/node"
)

// One wait for a lock in mutexSampling goes to /debug/pprof/mutex. A lock that is free costs nothing.
const mutexSampling = 4

func init() { register(serveCommand) }

func serveCommand() *cobra.Command {
	var source settingsSource
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the proxy",
		Long: "Serve runs the proxy in the foreground.\n\n" +
			"SIGHUP reloads the settings and certificates. SIGTERM and Ctrl-C let open transactions\n" +
			"end and then stop; a second one stops at once. SIGUSR2 hands over to a new binary.",
		Example: "  pgbeamd serve --upstream 'postgres://localhost/shop?sslmode=prefer'\n" +
			"  pgbeamd serve --config pgbeamd.toml",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			signals := make(chan os.Signal, 8)
			signal.Notify(signals, syscall.SIGHUP, syscall.SIGUSR2, syscall.SIGTERM, os.Interrupt)
			defer signal.Stop(signals)
			// A log reader that goes away must not take the clients with it.
			signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
			c, err := source.load()
			if err != nil {
				return err
			}
			options := node.Options{Config: c, Signals: signals, Version: buildVersion(), Log: newDaemonLog(command.ErrOrStderr())}
			if source.file != "" {
				options.Load = source.load
			}
			runtime.SetMutexProfileFraction(mutexSampling)
			return node.Run(command.Context(), options)
		},
	}
	source.addFlags(command)
	flags := command.Flags()
	flags.StringSliceVar(&source.listen, "listen", nil, "with --upstream: where clients connect (default 127.0.0.1:6432)")
	flags.StringVar(&source.adminListen, "admin-listen", "", "with --upstream: the API and dashboard (default 127.0.0.1:6480)")
	flags.StringVar(&source.stateDir, "state-dir", "", "with --upstream: where the certificate and the token are kept")
	flags.StringVar(&source.poolMode, "pool-mode", "", "with --upstream: session, transaction, statement or bridge")
	for _, name := range []string{"listen", "admin-listen", "state-dir", "pool-mode"} {
		command.MarkFlagsMutuallyExclusive("config", name)
	}
	return command
}

// settingsSource is where serve and check get their settings: a file, or one URL.
type settingsSource struct {
	file, upstream string

	listen                          []string
	adminListen, stateDir, poolMode string
}

func (s *settingsSource) addFlags(command *cobra.Command) {
	command.Flags().StringVarP(&s.file, "config", "c", "", "the settings file")
	command.Flags().StringVar(&s.upstream, "upstream", "", "the URL of one database, in place of a file")
	command.MarkFlagsMutuallyExclusive("config", "upstream")
	_ = command.MarkFlagFilename("config", "toml") // fails only for an unknown flag
}

func (s *settingsSource) load() (*config.Config, error) {
	if s.file != "" {
		return config.Load(s.file)
	}
	if s.upstream == "" {
		return nil, exitError{exitUsage, errors.New("give --config FILE or --upstream URL")}
	}
	more := map[string]any{}
	if len(s.listen) > 0 {
		more["listen"] = s.listen
	}
	if s.adminListen != "" {
		more["admin"] = map[string]any{"listen": s.adminListen}
	}
	if s.stateDir != "" {
		more["state_dir"] = s.stateDir
	}
	if s.poolMode != "" {
		more["project"] = map[string]any{"pool_mode": s.poolMode}
	}
	return config.ForUpstream(s.upstream, more)
}

// newDaemonLog writes for people on a terminal, and JSON anywhere else.
func newDaemonLog(out io.Writer) zerolog.Logger {
	if file, ok := out.(*os.File); ok && isatty.IsTerminal(file.Fd()) {
		out = zerolog.ConsoleWriter{Out: file, TimeFormat: time.TimeOnly, NoColor: os.Getenv("NO_COLOR") != ""}
	}
	return zerolog.New(zerolog.SyncWriter(out)).With().Timestamp().Logger()
}
