package upstream

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream/pool"
)

// Status is what an upstream is doing now.
type Status struct {
	Host     string // host:port of the one in use
	Breaker  api.Breaker
	Degraded bool
	Paused   bool
	Pools    []api.Pool

	Transactions uint64    // loans and bridges so far
	WaitSeconds  float64   // the time that they spent in a queue
	LastUsed     time.Time // by a client; zero if never
}

// Status asks the actor how it stands.
func (u *Upstream) Status(ctx context.Context) (Status, error) {
	return mailbox.Ask(ctx, u.ref, func(reply chan<- Status) any { return report{reply} })
}

func (h *host) status() Status {
	s := Status{
		Host:         h.currentHost().String(),
		Breaker:      api.Breaker{State: h.breaker.State().String(), CooldownSeconds: h.breaker.Cooldown().Seconds()},
		Degraded:     h.health.degraded,
		Paused:       h.pools.Paused(),
		Transactions: h.usage.loans,
		WaitSeconds:  h.usage.waited.Seconds(),
		LastUsed:     h.usage.lastUsed(),
	}
	for p := range h.pools.Pools() {
		s.Pools = append(s.Pools, h.describe(p))
	}
	slices.SortFunc(s.Pools, func(a, b api.Pool) int {
		return cmp.Or(cmp.Compare(a.Database, b.Database), cmp.Compare(a.User, b.User))
	})
	return s
}

// describe shows the bridges as a pool with no user.
func (h *host) describe(p *pool.Pool) api.Pool {
	d := api.Pool{
		Database: h.route.target.Database, Host: h.currentHost().String(), Replica: h.replica, Size: h.config.MaxServers,
		Active: p.Count(pool.Lent), Idle: p.Count(pool.Idle), Dialing: p.Count(pool.Dialing),
		Resetting: p.Count(pool.Tending) + p.Count(pool.Closing),
	}
	if a := p.Account(); a != nil {
		d.User, d.Database, d.Size = a.User, a.Database, h.config.PoolSize
	}
	if n, since := p.Waiting(); n > 0 {
		d.Waiting, d.MaxWaitSeconds = n, (h.now() - since).Seconds()
	}
	for _, slot := range p.Slots() {
		if s := serverOf(slot); s != nil && slot.State() != pool.Closing {
			d.Servers = append(d.Servers, api.Server{
				PID: s.PID, State: slot.State().String(), TLS: s.TLS, Connected: s.born, Used: h.born.Add(slot.Used()),
			})
		}
	}
	return d
}
