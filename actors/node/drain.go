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
	n.notifySystemd("STOPPING=1")
	n.hurry()
	n.windDown(n.drain)
	n.stopAdmin()
	n.closeListeners(false)
	n.Log.Info().Msg("stopped")
}

// hurry obeys an order to stop: the first leaves drain_timeout, the second no time.
func (n *node) hurry() {
	if n.now() == draining {
		n.endGrace()
		return
	}
	timeout := n.directory.Load().config.DrainTimeout
	n.enter(draining)
	n.mesh.Drain()
	n.endLogins(shuttingDown())
	n.endGraceIn(timeout)
	n.Log.Info().Stringer("timeout", timeout).Msg("draining")
}

func (n *node) endGraceIn(timeout time.Duration) {
	timer := time.AfterFunc(timeout, n.endGrace)
	context.AfterFunc(n.grace, func() { timer.Stop() })
}

// windDown runs work, and goes on heeding signals to stop.
func (n *node) windDown(work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for {
		select {
		case <-done:
			return
		case signal := <-n.Signals:
			if signal != syscall.SIGHUP && signal != syscall.SIGUSR2 {
				n.hurry()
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
		n.awaitQuiet(ctx, p)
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
