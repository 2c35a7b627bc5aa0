package node

import (
	"context"
	"syscall"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/project"
)

// stopPatience bounds each step that remains once the clients' time is up.
const stopPatience = 5 * time.Second

// shutDown refuses new clients, and lets open transactions end. The listeners
// stay open meanwhile, for cancel requests and /readyz.
func (n *node) shutDown() {
	timeout := n.directory.Load().config.DrainTimeout
	n.Log.Info().Stringer("timeout", timeout).Msg("draining")
	n.notifySystemd("STOPPING=1")
	n.enter(draining)
	n.endLogins(shuttingDown())
	n.windDown(timeout, n.drain)
	n.stopAdmin()
	n.closeListeners(false)
	n.Log.Info().Msg("stopped")
}

// windDown runs work, and ends the grace after timeout or at a signal to stop.
func (n *node) windDown(timeout time.Duration, work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	defer time.AfterFunc(timeout, n.endGrace).Stop()
	for {
		select {
		case <-done:
			return
		case signal := <-n.Signals:
			if signal != syscall.SIGHUP && signal != syscall.SIGUSR2 {
				n.endGrace()
			}
		}
	}
}

// drain returns when every project and HTTP server has stopped.
func (n *node) drain() {
	_ = n.ask(func(reply chan<- error) any { return drainProjects{reply} })
	n.leaving.Wait()
}

// dismiss closes a project's clients as they leave their transactions, and the
// rest when ctx ends.
func (n *node) dismiss(ctx context.Context, p *project.Project) {
	if n.now() == handedOver {
		// This process no longer sees all queries, so it must not stop the database.
		_ = p.Pin(ctx) // fails for a project that never sleeps
		awaitQuiet(ctx, p)
	}
	if err := p.Drain(ctx); err != nil && ctx.Err() != nil {
		n.Log.Warn().Msg("closing clients that are still in a transaction")
	}
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopPatience)
	defer cancel()
	_ = p.Stop(patience)
}

func (n *node) stopAdmin() {
	ctx, cancel := context.WithTimeout(context.Background(), stopPatience)
	defer cancel()
	n.admin.Stop(ctx)
}

func (n *node) closeListeners(handedOver bool) {
	_ = n.ask(func(reply chan<- error) any { return closeListeners{handedOver, reply} })
}
