package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/authority"
)

const (
	defaultCertificateDays = 5 * 365
	maxCertificateDays     = 20 * 365
)

func init() { register(certsCommand) }

func certsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "certs --dir DIR NAME...",
		Short: "Make the certificates with which nodes trust each other",
		Long: "Certs writes NAME.pem and NAME.key for each name, in place of any that exist. They are signed\n" +
			"by the authority in DIR (ca.pem and ca.key), which is made if there is none.\n\n" +
			"Give each node ca.pem and its own two files. Whoever has ca.key can add a node, so keep it apart.",
		Example: "  pgbeamd certs --dir certs virginia-1 frankfurt-1",
		Args:    cobra.MinimumNArgs(1),
	}
	dir := command.Flags().String("dir", "certs", "the directory of the authority and the new files")
	days := command.Flags().Int("days", defaultCertificateDays, "how long the nodes' certificates are valid")
	command.RunE = func(command *cobra.Command, names []string) error {
		if *days < 1 || *days > maxCertificateDays {
			return exitError{exitUsage, fmt.Errorf("--days is %d, but must be from 1 to %d", *days, maxCertificateDays)}
		}
		return makeCertificates(command.OutOrStdout(), *dir, *days, names...)
	}
	return command
}

func makeCertificates(out io.Writer, dir string, days int, names ...string) error {
	for _, name := range names {
		if err := authority.CheckName(name); err != nil {
			return exitError{exitUsage, err}
		}
	}
	ca, err := authority.Open(dir)
	if err != nil {
		return err
	}
	if certFile, keyFile := ca.Files(authority.Name); ca.Created {
		fmt.Fprintf(out, "Made the authority %s. No node needs its key, %s.\n", certFile, keyFile)
	} else {
		fmt.Fprintf(out, "Using the authority %s.\n", certFile)
	}
	for _, name := range names {
		expiry, err := ca.Issue(name, time.Duration(days)*24*time.Hour)
		if err != nil {
			return err
		}
		certFile, keyFile := ca.Files(name)
		fmt.Fprintf(out, "Made %s and %s, valid until %s.\n", certFile, keyFile, expiry.Format(time.DateOnly))
	}
	return nil
}
