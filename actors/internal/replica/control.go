package replica

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Status is what a project's replicas are doing now.
type Status struct {
	Replicas []api.Replica
	Pools    []api.Pool

	Transactions uint64  // loans so far
	WaitSeconds  float64 // the time that they spent in a queue
}

// Status describes the replicas, in the order of the settings.
func (r *Rotation) Status(ctx context.Context) (Status, error) {
	var all Status
	if r == nil {
		return all, nil
	}
	for _, m := range r.members {
		s, err := m.upstream.Status(ctx)
		if err != nil {
			return all, err
		}
		all.Replicas = append(all.Replicas, *m.status.Load())
		all.Pools = append(all.Pools, s.Pools...)
		all.Transactions += s.Transactions
		all.WaitSeconds += s.WaitSeconds
	}
	return all, nil
}

// Reconfigure applies new settings. It reports false, and changes nothing, if the
// list of replicas differs: that takes a new Rotation.
func (r *Rotation) Reconfigure(c *config.Project) bool {
	if r == nil {
		return len(c.Replicas) == 0
	}
	if !slices.EqualFunc(c.Replicas, r.config.Load().Replicas, (*login.Target).Equal) {
		return false
	}
	r.config.Store(c)
	r.each(func(u *upstream.Upstream) { u.Reconfigure(c) })
	r.askForSample()
	return true
}

// Disconnect closes the connections that read positions, as is due before the
// primary sleeps. They are made again when they can be.
func (r *Rotation) Disconnect() { r.tell(disconnect{}) }

// Pause is Upstream.Pause for every replica.
func (r *Rotation) Pause(ctx context.Context) error {
	if r == nil {
		return nil
	}
	failures := make([]error, len(r.members))
	var pauses sync.WaitGroup
	for i, m := range r.members {
		pauses.Go(func() { failures[i] = m.upstream.Pause(ctx) })
	}
	pauses.Wait()
	r.Disconnect()
	return errors.Join(failures...)
}

// Resume undoes Pause.
func (r *Rotation) Resume() { r.each((*upstream.Upstream).Resume) }

// Reconnect is Upstream.Reconnect for every replica.
func (r *Rotation) Reconnect() {
	r.each((*upstream.Upstream).Reconnect)
	r.Disconnect()
}

// Forget is Upstream.Forget for every replica.
func (r *Rotation) Forget(a *account.Account) {
	r.each(func(u *upstream.Upstream) { u.Forget(a) })
	if r != nil && r.witness.CompareAndSwap(a, nil) {
		r.Disconnect()
	}
}

// Stop ends the actors. Reads under way may finish.
func (r *Rotation) Stop() {
	if r == nil {
		return
	}
	r.finishWarm()
	r.tracker.Stop()
	for _, m := range r.members {
		m.ref.Stop()
		m.upstream.Stop()
	}
}

func (r *Rotation) each(do func(*upstream.Upstream)) {
	if r == nil {
		return
	}
	for _, m := range r.members {
		do(m.upstream)
	}
}

func (r *Rotation) tell(message any) {
	if r == nil {
		return
	}
	r.tracker.Send(message)
	for _, m := range r.members {
		m.ref.Send(message)
	}
}
