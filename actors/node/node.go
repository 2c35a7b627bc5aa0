// Package node is the root of the actor tree: one running pgbeamd.
//
// The node actor owns the listeners and the projects, and publishes both in an
// immutable directory. A new connection finds its project there, on the poller
// that accepted it.
package node

import (
	"context"
	"errors"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/broom"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/cancels"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/handover"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/lobby"
	"github.com/pgbeamd/pgbeamd/cachestore"
)

// Options say how to run a node.
type Options struct {
	Config *config.Config

	// Load reads the settings again, for a reload. It is nil if there is no file.
	Load func() (*config.Config, error)

	// Signals steer the node: SIGHUP reloads, SIGUSR2 hands the listeners to a
	// new process, and any other drains. One more during a drain cuts it short.
	Signals <-chan os.Signal

	// Started, if set, is called once the node serves.
	Started func(Addresses)

	Version string

	// Log gets every event. The node sets zerolog's global level from log_level.
	Log zerolog.Logger
}

// Addresses say how to reach a running node.
type Addresses struct {
	Listen []string
	Admin  string
	Token  string
}

// node is what the actor, the logins and Run share. Its plain fields
// are set before the first connection is accepted.
type node struct {
	Options
	actor       mailbox.Ref
	stopped     chan struct{} // closed when the actor has
	system      *actor.ActorSystem
	admin       *admin.Admin
	store       *cachestore.Store
	inheritance *handover.Inheritance
	mesh        *peer.Mesh // nil for a lone node
	forwarder   *cancels.Forwarder

	directory atomic.Pointer[directory]
	phase     atomic.Int32
	cancels   cancels.Directory
	lobby     *lobby.Lobby
	broom     broom.Broom

	// logins is the context of every login. It ends when the drain begins.
	logins    context.Context
	endLogins context.CancelCauseFunc
	// grace is the context of all that is winding down. It ends when time is up.
	grace    context.Context
	endGrace context.CancelFunc

	accepting sync.WaitGroup // accept loops, and the logins that they began
	leaving   sync.WaitGroup // projects and HTTP servers that are winding down
}

// Run serves until a signal or the end of ctx says to stop, and returns nil when
// the clients have been drained.
func Run(ctx context.Context, o Options) error {
	n, err := newNode(ctx, o)
	if err != nil {
		return err
	}
	defer n.release()
	if err := n.start(ctx); err != nil {
		n.closeListeners(false)
		return err
	}
	return n.steer(ctx)
}

func newNode(ctx context.Context, o Options) (n *node, err error) {
	zerolog.SetGlobalLevel(o.Config.LogLevel)
	n = &node{Options: o, lobby: newLobby(), stopped: make(chan struct{}), system: mailbox.NewSystem(o.Log)}
	n.broom.Sweep = debug.FreeOSMemory
	if n.inheritance, err = handover.Inherit(); err != nil {
		return nil, err
	}
	n.store, err = cachestore.Open(cachestore.Options{
		Memory:    o.Config.Cache.Memory,
		MaxResult: o.Config.Cache.MaxResult,
		Valkey:    o.Config.Cache.Valkey,
		StateDir:  o.Config.StateDir,
		Log:       o.Log,
	})
	if err != nil {
		return nil, err
	}
	n.logins, n.endLogins = context.WithCancelCause(context.WithoutCancel(ctx))
	n.grace, n.endGrace = context.WithCancel(context.WithoutCancel(ctx))
	n.spawnMesh(n.system.Root)
	props := mailbox.Slow(func() actor.Actor { return newNodeActor(n) }, o.Log)
	n.actor = mailbox.To(n.system, n.system.Root.Spawn(props))
	return n, nil
}

func (n *node) release() {
	n.enter(draining)
	n.mesh.Stop()
	n.actor.Stop()
	n.endGrace()
	n.endLogins(shuttingDown())
	n.store.Close()
}

func (n *node) start(ctx context.Context) (err error) {
	n.admin, err = admin.Start(context.WithoutCancel(ctx), admin.Options{
		System: n.system, Node: n, Config: n.Config, Load: n.Load, Version: n.Version, Log: n.Log,
	})
	if err != nil {
		return err
	}
	n.awaitPredecessors()
	n.meetPeers(ctx)
	n.enter(serving)
	if err := n.ask(func(reply chan<- error) any { return beginServing{reply} }); err != nil {
		n.stopAdmin()
		return err
	}
	n.announce()
	return nil
}

// steer obeys signals until the node has stopped.
func (n *node) steer(ctx context.Context) error {
	defer n.removePIDFile()
	for {
		var signal os.Signal
		select {
		case signal = <-n.Signals:
		case <-ctx.Done():
		case <-n.stopped:
			return errors.New("the node actor failed; the log has its stack")
		}
		switch signal {
		case syscall.SIGHUP:
			// Not awaited, so that a file on a stuck mount cannot block SIGTERM.
			go func() { _ = n.admin.Reload(n.logins) }() // it logs the outcome
		case syscall.SIGUSR2:
			if n.handOver(ctx) {
				return nil
			}
		default:
			n.shutDown()
			return nil
		}
	}
}

// ask sends the node actor an order and waits until it is carried out.
func (n *node) ask(order func(reply chan<- error) any) error {
	outcome, err := mailbox.Ask(context.Background(), n.actor, order)
	if err != nil {
		return err
	}
	return outcome
}
