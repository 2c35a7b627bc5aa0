// Package node is the root of the actor tree: one running pgbeamd.
//
// The node actor owns the listeners and the projects, and publishes both in an
// immutable directory. Each new connection gets a goroutine that reads the
// directory, finds its project and lasts until the login is over.
package node

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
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

// node is what the actor, the login goroutines and Run share. Its plain fields
// are set before the first connection is accepted.
type node struct {
	Options
	actor       mailbox.Ref
	admin       *admin.Admin
	store       *cachestore.Store
	inheritance *handover.Inheritance

	directory atomic.Pointer[directory]
	phase     atomic.Int32
	cancels   cancels.Directory
	lobby     *lobby.Lobby

	// logins is the context of every login. It ends when the drain begins.
	logins    context.Context
	endLogins context.CancelCauseFunc
	// grace is the context of all that is winding down. It ends when time is up.
	grace    context.Context
	endGrace context.CancelFunc

	accepting sync.WaitGroup // accept loops, and the logins that they began
	leaving   sync.WaitGroup // projects and HTTP servers that are winding down
}

// Run serves until a signal or the end of ctx says to stop, and returns when
// the clients have been drained. It fails only if the node cannot start.
func Run(ctx context.Context, o Options) error {
	zerolog.SetGlobalLevel(o.Config.LogLevel)
	inheritance, err := handover.Inherit()
	if err != nil {
		return err
	}
	store, err := cachestore.Open(cachestore.Options{
		Memory:    o.Config.Cache.Memory,
		MaxResult: o.Config.Cache.MaxResult,
		Valkey:    o.Config.Cache.Valkey,
		StateDir:  o.Config.StateDir,
		Log:       o.Log,
	})
	if err != nil {
		return err
	}
	defer store.Close()

	n := &node{Options: o, store: store, inheritance: inheritance, lobby: newLobby()}
	n.logins, n.endLogins = context.WithCancelCause(context.WithoutCancel(ctx))
	n.grace, n.endGrace = context.WithCancel(context.WithoutCancel(ctx))
	defer n.endLogins(nil)
	defer n.endGrace()

	system := mailbox.NewSystem(o.Log)
	n.actor = mailbox.To(system, system.Root.Spawn(mailbox.Slow(func() actor.Actor { return newNodeActor(n) }, o.Log)))
	defer n.actor.Stop()
	if err := n.start(ctx, system); err != nil {
		n.closeListeners(false)
		return err
	}
	n.steer(ctx)
	return nil
}

func (n *node) start(ctx context.Context, system *actor.ActorSystem) (err error) {
	n.admin, err = admin.Start(context.WithoutCancel(ctx), admin.Options{
		System: system, Node: n, Config: n.Config, Load: n.Load, Version: n.Version, Log: n.Log,
	})
	if err != nil {
		return err
	}
	n.awaitPredecessors()
	n.enter(serving)
	if err := n.ask(func(reply chan<- error) any { return beginServing{reply} }); err != nil {
		n.stopAdmin()
		return err
	}
	n.announce()
	return nil
}

// steer obeys signals until the node has stopped.
func (n *node) steer(ctx context.Context) {
	defer n.removePIDFile()
	for {
		var signal os.Signal
		select {
		case signal = <-n.Signals:
		case <-ctx.Done():
		}
		switch signal {
		case syscall.SIGHUP:
			// Not awaited, so that a file on a stuck mount cannot block SIGTERM.
			go func() { _ = n.admin.Reload(n.logins) }() // it logs the outcome
		case syscall.SIGUSR2:
			if n.handOver(ctx) {
				return
			}
		default:
			n.shutDown()
			return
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
