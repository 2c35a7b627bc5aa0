package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/actors/node"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/distance"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	demoHome, demoHomeRegion = "virginia", "us-east"
	demoEdge, demoEdgeRegion = "frankfurt", "eu-central"

	maxDemoRoundTrip = 500 * time.Millisecond
)

const regionsTour = `
Two nodes are ready, a simulated round trip of {round trip} apart:
- virginia, beside the database, at {home url}
- frankfurt, where you are, at {url}
Paste these into another terminal.{no psql}

Without pgbeamd, logging in takes several round trips, and each query one:
  {psql} {far url} -c '\timing' -c 'TABLE best_sellers' -c 'TABLE best_sellers'

Through frankfurt, the first query is relayed to virginia and the second is answered on the spot:
  {psql} {url} -c '\timing' -c 'SET pgbeam.debug = on' -c 'TABLE best_sellers' -c 'TABLE best_sellers'

Write in virginia, and frankfurt drops its cached answer:
  {psql} {home url} -c 'INSERT INTO orders VALUES (1, 1000000)' && sleep 1 && {psql} {url} -c 'TABLE best_sellers'

Look at the link, or open the dashboard at http://{admin}/#token={token}
  {pgbeamd} nodes --config {file}

After {sleep} without a query the database goes to sleep, and the log below says so.
The next query wakes it. Ctrl-C stops everything and deletes the data.

`

// runRegions runs a home node and an edge, whose every way home is delayed.
func (d *demo) runRegions(ctx context.Context, pg *localpg.Cluster, dir string) error {
	// The paths must outlast ctx, since the nodes drain over them.
	paths, closePaths := context.WithCancel(context.WithoutCancel(ctx))
	defer closePaths()
	peerAddr, portErr := preferPort(6433)
	farPeer, peerErr := distance.Listen(paths, peerAddr, d.roundTrip)
	farDatabase, databaseErr := distance.Listen(paths, pg.Addr(), d.roundTrip)
	if err := errors.Join(portErr, peerErr, databaseErr, makeCertificates(io.Discard, dir, 365, demoHome, demoEdge)); err != nil {
		return err
	}
	upstream := pg.URL("", sampleDatabase)
	homeFile, err := d.writeNode(dir, pg, upstream, 1000, table{"name": demoHome, "region": demoHomeRegion, "listen": peerAddr})
	if err != nil {
		return err
	}
	upstream = strings.Replace(upstream, pg.Addr(), farDatabase, 1)
	edgeFile, err := d.writeNode(dir, pg, upstream, 0, table{"name": demoEdge, "region": demoEdgeRegion, "peers": farPeer})
	if err != nil {
		return err
	}

	log := newDaemonLog(d.log)
	nodes, ctx := errgroup.WithContext(ctx)
	start := func(name, file string, started func(node.Addresses)) {
		nodes.Go(func() error { return runDemoNode(ctx, file, log.With().Str("node", name).Logger(), started) })
	}
	start(demoHome, homeFile, func(home node.Addresses) {
		start(demoEdge, edgeFile, func(edge node.Addresses) {
			d.printTour(regionsTour, edge, edgeFile,
				"{home url}", sampleURL(home.Listen[0]), "{far url}", sampleURL(farDatabase), "{round trip}", d.roundTrip.String())
		})
	})
	return nodes.Wait()
}

// writeNode gives a node a directory and a settings file, with ports shifted from the usual ones.
func (d *demo) writeNode(dir string, pg *localpg.Cluster, upstream string, shift int, own table) (string, error) {
	name := fmt.Sprint(own["name"])
	own["ca_file"], own["cert_file"], own["key_file"] = "../ca.pem", "../"+name+".pem", "../"+name+".key"
	project := d.project(pg)
	project["upstream"], project["home_region"] = upstream, demoHomeRegion
	file := filepath.Join(dir, name, "pgbeamd.toml")
	if err := os.Mkdir(filepath.Dir(file), 0o700); err != nil {
		return "", err
	}
	return file, writeDemoSettings(file, shift, project, table{"node": own})
}
