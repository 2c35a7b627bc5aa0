package node

import (
	"context"
	"fmt"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/project"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/handover"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	successorTimeout = 30 * time.Second

	// After a handover a project keeps its clients until they have sent nothing
	// for quietPeriod, or for maxLinger. A farewell to a busy client may cross its
	// next request, which it then sees fail.
	quietPeriod = 2 * time.Second
	maxLinger   = 30 * time.Second
)

// handOver passes the listeners to a new process and sees this one's clients
// off. If the new process does not start it returns false, and nothing has changed.
func (n *node) handOver(ctx context.Context) bool {
	relay, pid, err := n.startSuccessor(ctx)
	if err != nil {
		n.Log.Error().Err(err).Msg("handover failed; still serving")
		return false
	}
	defer relay.Close()
	n.enter(handedOver)
	n.notifySystemd(fmt.Sprintf("MAINPID=%d", pid))
	n.closeListeners(true)
	n.Log.Info().Int("successor", pid).Msg("handed over")
	defer context.AfterFunc(ctx, n.hurry)()
	defer context.AfterFunc(n.grace, func() { n.endLogins(shuttingDown()) })()
	n.endGraceIn(n.directory.Load().config.HandoverTimeout)
	n.windDown(func() {
		n.stopAdmin()
		n.passPeersOn()
		n.accepting.Wait()
		n.drain()
	})
	n.Log.Info().Msg("stopped")
	return true
}

func (n *node) startSuccessor(ctx context.Context) (relay *handover.Relay, pid int, err error) {
	ctx, cancel := context.WithTimeout(ctx, successorTimeout)
	defer cancel()
	sockets, err := mailbox.Ask(ctx, n.actor, func(reply chan<- map[string]handover.Socket) any { return lendSockets{reply} })
	if err != nil {
		return nil, 0, err
	}
	relay, err = handover.OpenRelay(func(key login.CancelKey) {
		ctx, cancel := context.WithTimeout(n.grace, cancelTimeout)
		defer cancel()
		n.cancels.Cancel(ctx, key)
	})
	if err != nil {
		return nil, 0, err
	}
	n.overlap(+1)
	if pid, err = n.inheritance.Pass(ctx, sockets, relay); err != nil {
		n.overlap(-1)
		relay.Close()
	}
	return relay, pid, err
}

// overlap keeps the cache aside while another process serves too, since neither
// hears of the other's writes.
func (n *node) overlap(by int) {
	_ = n.ask(func(reply chan<- error) any { return overlapChanged{by, reply} })
}

// guardCache suspends the cache while a process serves whose writes this one cannot hear.
func (a *nodeActor) guardCache() {
	deaf := a.overlaps > 0 || a.mesh.MissesAProcess()
	if deaf == a.store.Suspended() {
		return
	}
	a.store.Suspend(deaf)
	if d := a.directory.Load(); d != nil {
		for _, p := range d.projects {
			p.ReviewStanding()
		}
	}
}

// awaitPredecessors notes, in the background, when the older processes have gone.
func (n *node) awaitPredecessors() {
	if len(n.inheritance.Predecessors) == 0 {
		return
	}
	n.overlap(+1)
	go func() {
		n.inheritance.Predecessors.Await(n.grace)
		n.mesh.Succeeded()
		n.overlap(-1)
		n.Log.Info().Msg("the old process has stopped")
	}()
}

func (n *node) awaitQuiet(ctx context.Context, p *project.Project) {
	ctx, cancel := context.WithTimeout(ctx, min(maxLinger, n.directory.Load().config.HandoverTimeout/2))
	defer cancel()
	var before uint64
	var since time.Time
	for ticks := time.Tick(quietPeriod / 10); ; <-ticks {
		status, err := p.Status(ctx)
		if err != nil || ctx.Err() != nil || status.Clients == 0 || n.now() == draining {
			return
		}
		if count := status.Stats.Queries + status.Stats.Transactions; since.IsZero() || count != before {
			before, since = count, time.Now()
		} else if time.Since(since) >= quietPeriod {
			return
		}
	}
}
