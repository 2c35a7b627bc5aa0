package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/cachestore"
)

const (
	checkTimeout      = 5 * time.Second
	checksAtOnce      = 16
	certificateNotice = 14 * 24 * time.Hour
)

func init() { register(checkCommand) }

func checkCommand() *cobra.Command {
	var source settingsSource
	var offline bool
	command := &cobra.Command{
		Use:   "check",
		Short: "Validate the settings, try each upstream, and say what is wrong",
		Long: "Check reads the settings as serve would, and connects to every server that they name.\n" +
			"It changes nothing and wakes no database. Errors make it fail; warnings do not.",
		Example: "  pgbeamd check --config pgbeamd.toml",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			c, err := source.load()
			if err != nil {
				return err
			}
			all := findings{{levelOK, "settings", "valid"}}
			all.checkCertificate("tls", c.TLS.CertFile, c.TLS.KeyFile)
			all.checkNode(c)
			if !offline {
				all = slices.Concat(all, checkServers(command.Context(), c), checkPeers(command.Context(), c.Node))
			}
			failures := 0
			for _, f := range all {
				fmt.Fprintf(command.OutOrStdout(), "%-8s %s: %s\n", f.level, f.subject, f.text)
				if f.level == levelError {
					failures++
				}
			}
			if failures > 0 {
				return fmt.Errorf("%d of %d checks failed", failures, len(all))
			}
			return nil
		},
	}
	source.addFlags(command)
	command.Flags().BoolVar(&offline, "offline", false, "only read the files; connect to nothing")
	return command
}

// level is how much a finding matters.
type level string

const (
	levelOK      level = "ok"
	levelNote    level = "note"
	levelWarning level = "warning"
	levelError   level = "error"
)

type finding struct {
	level         level
	subject, text string
}

type findings []finding

func (f *findings) add(l level, subject, format string, a ...any) {
	*f = append(*f, finding{l, subject, strings.Join(strings.Fields(fmt.Sprintf(format, a...)), " ")})
}

func (f *findings) checkCertificate(subject, certFile, keyFile string) {
	if certFile == "" {
		return
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		f.add(levelError, subject, "%s and %s: %v", certFile, keyFile, err)
		return
	}
	l := levelOK
	if left := time.Until(pair.Leaf.NotAfter); left < 0 {
		l = levelError
	} else if left < certificateNotice {
		l = levelWarning
	}
	f.add(l, subject, "the certificate is valid until %s", pair.Leaf.NotAfter.Format(time.DateOnly))
}

// checkServers works in parallel, and reports in a stable order.
func checkServers(ctx context.Context, c *config.Config) findings {
	ids := slices.Sorted(maps.Keys(c.Projects))
	results := make([]findings, len(ids)+1)
	var group errgroup.Group
	group.SetLimit(checksAtOnce)
	for i, id := range ids {
		group.Go(func() error {
			results[i].checkProject(ctx, c.Projects[id])
			return nil
		})
	}
	results[len(ids)].checkServices(ctx, c)
	_ = group.Wait()
	return slices.Concat(results...)
}

// checkServices only warns: the daemon starts and serves without either.
func (f *findings) checkServices(ctx context.Context, c *config.Config) {
	try := func(subject, url string, ping func(context.Context, string) error) {
		if url == "" {
			return
		}
		ctx, cancel := context.WithTimeout(ctx, checkTimeout)
		defer cancel()
		if err := ping(ctx, url); err != nil {
			f.add(levelWarning, subject, "%v", err)
		} else {
			f.add(levelOK, subject, "answers")
		}
	}
	try("cache.valkey", c.Cache.Valkey, cachestore.Ping)
	try("control_url", c.ControlURL, func(ctx context.Context, url string) error {
		conn, err := pgconn.Connect(ctx, url)
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	})
}
