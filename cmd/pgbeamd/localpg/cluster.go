package localpg

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Options adjusts a new cluster. The zero value is a good one.
type Options struct {
	Settings map[string]string // for postgresql.conf, over our defaults
	HBA      []string          // lines of pg_hba.conf, ahead of ours
	Files    map[string]string // written into the data directory, such as server.crt and server.key
	Progress io.Writer         // told when PostgreSQL has to be fetched
}

var defaultSettings = map[string]string{
	"listen_addresses":        "127.0.0.1",
	"unix_socket_directories": "",
	"max_connections":         "400",
	"shared_buffers":          "64MB",
	"fsync":                   "off",
	"jit":                     "off",
	"wal_level":               "logical",
	"wal_keep_size":           "256MB",
	"wal_init_zero":           "off",
	"max_wal_size":            "1GB",
	"timezone":                "UTC",
	"datestyle":               "iso, mdy",
	// A replica that lost its primary should not wait the usual five seconds.
	"wal_retrieve_retry_interval": "200ms",
}

var defaultHBA = []string{
	"host all,replication postgres 127.0.0.1/32 trust",
	"host all,replication all 127.0.0.1/32 scram-sha-256",
}

// A Cluster is one PostgreSQL server and its data.
type Cluster struct {
	Port int
	Bin  string // the directory of its programs
	Data string // its data directory

	owner   owner
	options Options
	remove  func() error
}

// New makes a cluster and starts it.
func New(ctx context.Context, options Options) (*Cluster, error) {
	if options.Progress == nil {
		options.Progress = io.Discard
	}
	bin, err := locate(ctx, options.Progress)
	if err != nil {
		return nil, err
	}
	return create(ctx, bin, options, func(c *Cluster) error {
		from, err := template(ctx, bin, c.owner)
		if err != nil {
			return err
		}
		return copyData(c.Data, from, c.owner, nil)
	})
}

// create starts a cluster on the data directory that fill makes.
func create(ctx context.Context, bin string, options Options, fill func(*Cluster) error) (*Cluster, error) {
	o, err := findOwner()
	if err != nil {
		return nil, err
	}
	port, err := FreePort()
	if err != nil {
		return nil, err
	}
	dir, err := o.tempDir()
	if err != nil {
		return nil, err
	}
	dog, err := watch(o, `"$1/pg_ctl" stop -D "$2/data" -m immediate; rm -rf "$2"`, bin, dir)
	if err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	c := &Cluster{Port: port, Bin: bin, Data: filepath.Join(dir, "data"), owner: o, options: options, remove: sync.OnceValue(dog.fire)}
	if err = fill(c); err == nil {
		err = c.configure()
	}
	if err == nil {
		err = c.Start(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) configure() error {
	settings := maps.Clone(defaultSettings)
	maps.Copy(settings, c.options.Settings)
	settings["port"] = strconv.Itoa(c.Port)
	var conf strings.Builder
	for name, value := range settings {
		fmt.Fprintf(&conf, "%s = '%s'\n", name, strings.ReplaceAll(value, "'", "''"))
	}
	files := map[string]string{
		"postgresql.conf": conf.String(),
		"pg_hba.conf":     strings.Join(slices.Concat(c.options.HBA, defaultHBA), "\n") + "\n",
	}
	maps.Copy(files, c.options.Files)
	for name, content := range files {
		if err := c.owner.write(filepath.Join(c.Data, name), content); err != nil {
			return err
		}
	}
	return nil
}

// Close stops the server and deletes its data.
func (c *Cluster) Close() error { return c.remove() }

// Start starts a stopped server, and returns when it accepts logins.
func (c *Cluster) Start(ctx context.Context) error {
	if err := c.control(ctx, c.startArgs()); err != nil {
		return fmt.Errorf("%w\n%s", err, c.Log())
	}
	return nil
}

// Stop shuts the server down cleanly. Its clients get 57P01.
func (c *Cluster) Stop(ctx context.Context) error { return c.control(ctx, c.stopArgs("fast")) }

// Crash stops the server at once, so that its next start runs recovery.
func (c *Cluster) Crash(ctx context.Context) error { return c.control(ctx, c.stopArgs("immediate")) }

// Promote turns a replica into a primary.
func (c *Cluster) Promote(ctx context.Context) error { return c.control(ctx, c.pgCtl("promote")) }

// Running reports whether the server is up, or on its way up or down.
func (c *Cluster) Running() bool { return exists(filepath.Join(c.Data, "postmaster.pid")) }

// StartCommand is Start as an argument list for another program to run.
func (c *Cluster) StartCommand() []string { return append(c.owner.prefix(), c.startArgs()...) }

// StopCommand is Stop as an argument list for another program to run.
func (c *Cluster) StopCommand() []string { return append(c.owner.prefix(), c.stopArgs("fast")...) }

// Version is the server's major version.
func (c *Cluster) Version() int {
	text, _ := os.ReadFile(filepath.Join(c.Data, "PG_VERSION")) // every data directory has one
	return versionIn(string(text))
}

// Log returns all that the server has logged.
func (c *Cluster) Log() string {
	log, _ := os.ReadFile(c.logFile()) // there is none before the first start
	return string(log)
}

func (c *Cluster) logFile() string { return c.Data + ".log" }

func (c *Cluster) startArgs() []string { return c.pgCtl("start", "-l", c.logFile()) }

func (c *Cluster) stopArgs(mode string) []string { return c.pgCtl("stop", "-m", mode) }

func (c *Cluster) pgCtl(args ...string) []string {
	return slices.Concat([]string{filepath.Join(c.Bin, "pg_ctl")}, args, []string{"-w", "-s", "-D", c.Data})
}

func (c *Cluster) control(ctx context.Context, args []string) error {
	// An interrupted pg_ctl would leave a server that Close cannot find yet.
	if err := ctx.Err(); err != nil {
		return err
	}
	return run(c.owner.command(context.WithoutCancel(ctx), args[0], args[1:]...))
}
