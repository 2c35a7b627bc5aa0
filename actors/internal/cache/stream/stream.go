// Package stream follows a database's commits by logical replication, and says
// which tables each one changed.
//
// It uses the test_decoding plug-in, which needs no publication. A publication
// of all tables would make UPDATE fail on those with no replica identity.
package stream

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	// heartbeat is how often the server is told our position and asked to answer.
	heartbeat = time.Second
	// silenceLimit is how long the server may say nothing before it counts as gone.
	silenceLimit = 5 * time.Second
	// slotLimit bounds making the slot, which waits for transactions that are writing.
	slotLimit = 10 * time.Minute

	maxQueued = 4096
)

// Connect logs in to the database with startup parameters, which it may add to.
type Connect func(ctx context.Context, params map[string]string) (*login.Server, error)

// Commit is what one or more transactions did.
type Commit struct {
	Tables []uint64 // sqlscan.TableID
	// Unknown means that anything may have changed, the catalog included.
	Unknown bool
}

// Hooks are called one at a time.
type Hooks struct {
	// Started means that every later commit will be reported.
	Started func()
	// Committed is called once new queries can see the commit.
	Committed func(Commit)
}

// Follow runs until ctx ends or the stream fails, and returns why. It takes two
// connections. Its slot is temporary, and goes when they close.
func Follow(ctx context.Context, connect Connect, hooks Hooks) error {
	sender, err := connect(ctx, parameters("replication", "database"))
	if err != nil {
		return fmt.Errorf("connect for replication: %w", err)
	}
	defer sender.Conn.Close()
	witness, err := connect(ctx, parameters("default_transaction_isolation", "read committed"))
	if err != nil {
		return fmt.Errorf("connect: %w", err)
	}
	defer witness.Conn.Close()
	if err := begin(ctx, sender); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { _ = sender.Conn.Close() })()
	commits := make(chan transaction, maxQueued)
	r := newReceiver(sender.Conn, sender.Status["server_encoding"] == "UTF8")
	group.Go(func() error { return r.run(ctx, hooks.Started, commits) })
	group.Go(func() error { return r.report(ctx) })
	group.Go(func() error { return awaitVisible(ctx, witness, commits, hooks.Committed) })
	return group.Wait()
}

func parameters(name, value string) map[string]string {
	return map[string]string{
		"application_name":  "pgbeamd stream",
		"statement_timeout": "0",
		"lock_timeout":      "0",
		name:                value,
	}
}

func begin(ctx context.Context, sender *login.Server) error {
	ctx, cancel := context.WithTimeout(ctx, slotLimit)
	defer cancel()
	slot := "pgbeamd_" + strings.ToLower(rand.Text())
	if _, err := sender.Query(ctx, "CREATE_REPLICATION_SLOT "+slot+" TEMPORARY LOGICAL test_decoding NOEXPORT_SNAPSHOT"); err != nil {
		if ctx.Err() != nil {
			abort(sender)
		}
		return fmt.Errorf("create a replication slot: %w", err)
	}
	// Rewrites are how REFRESH MATERIALIZED VIEW and ALTER COLUMN TYPE show.
	start := "START_REPLICATION SLOT " + slot + ` LOGICAL 0/0 ("include-xids" 'on', "include-rewrites" 'on')`
	_, err := sender.Conn.Write(wire.AppendQuery(nil, start))
	return err
}

// abort frees a server that is waiting to make the slot, and so would not notice
// that its connection has closed.
func abort(sender *login.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), silenceLimit)
	defer cancel()
	_ = sender.Cancel(ctx)
}
