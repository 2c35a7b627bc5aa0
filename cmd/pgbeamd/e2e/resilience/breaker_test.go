package resilience

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func wantBreakerOpen(t *testing.T, err error) {
	t.Helper()
	if e := rig.WantCode(t, err, "08006"); e.Message != "upstream unavailable (circuit breaker open)" || e.Severity != "FATAL" {
		t.Fatalf("got %v", e)
	}
}

func TestAnOpenBreakerLetsOneAttemptThroughForEachCooldown(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 0).serve(t, "health.interval = '100ms'")
	f.client(t).Exec(t, "SELECT 1")
	rig.Must(t, f.primary.Stop(t.Context()))
	f.awaitBreaker(t, "open")
	before := f.primary.network.Accepted()

	rig.Eventually(t, "the first probe to fail", func() bool {
		for _, password := range []string{"password=pw", "password=unproved"} {
			_, err := rig.Dial(f.Addr, f.database, password)
			wantBreakerOpen(t, err)
		}
		return f.status(t).Breaker.CooldownSeconds == 10
	})
	if attempts := f.primary.network.Accepted() - before; attempts != 1 {
		t.Errorf("%d connection attempts in one cooldown", attempts)
	}
	for _, line := range []string{"breaker open for 5s", "breaker half-open", "breaker open for 10s", "the primary is degraded"} {
		if n := strings.Count(f.Log(), line); n != 1 {
			t.Errorf("%q was logged %d times", line, n)
		}
	}
}

func TestTheBreakerAnswersWaitersSparesWorkingServersAndClosesByItself(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 0).serve(t, "pool_size = 1\nhealth.interval = '0s'")
	holder, waiter := f.client(t), f.client(t)
	holder.Exec(t, "BEGIN")
	send(t, waiter, "SELECT 1")
	awaitWaiting(t, f.Daemon, f.database, 1)

	f.primary.network.Retarget(rig.FreeAddr(t)) // only new connections fail
	for range 3 {
		_, err := rig.Dial(f.Addr, f.database, "user=other", "password=pw2")
		if e := rig.WantCode(t, err, "08006"); !strings.HasPrefix(e.Message, "upstream unavailable: ") {
			t.Fatalf("got %v", e)
		}
	}
	_, err := answer(waiter)
	wantBreakerOpen(t, err)
	holder.Exec(t, "COMMIT")
	holder.Exec(t, "SELECT 1")

	f.primary.network.Retarget(f.primary.Addr())
	f.awaitBreaker(t, "closed")
	f.client(t).Exec(t, "SELECT 1")
}

func TestWhatClientsDoWrongIsNoFailure(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "health.interval = '20ms'\npool_size = 1")
	c := s.Client(t)
	for range 4 {
		_, err := rig.Dial(s.Addr, s.Database, "password=wrong")
		rig.WantCode(t, err, "28P01")
		c.Fails(t, "SELECT 1/0", "22012")
	}
	c.Exec(t, "SELECT pg_sleep(0.2)")
	if p := status(t, s.Daemon, s.Database); p.Degraded || p.Breaker.State != "closed" {
		t.Fatalf("degraded: %v, breaker: %s", p.Degraded, p.Breaker.State)
	}
}

// The hung project's timeouts are an hour, so a neighbour that ever waited for it
// would not finish.
func TestAHungUpstreamHoldsUpNoOtherProject(t *testing.T) {
	t.Parallel()
	const stuck = 20
	pg := localpg.Shared(t)
	hung, well := pg.Database(t), pg.Database(t)
	network := rig.NewProxy(t, pg.Addr())
	d := rig.Start(t, rig.Project(well, pg.URL("", well), "")+rig.Project(hung, localpg.URL(network.Addr, "", hung),
		"pool_size = 5\nqueue_timeout = '1h'\nhealth.interval = '20ms'\nhealth.timeout = '1h'"))

	var clients []*rig.Client
	for range stuck {
		clients = append(clients, rig.Connect(t, d.Addr, hung))
	}
	network.BlackHole()
	for i, c := range clients {
		send(t, c, fmt.Sprintf("SELECT '%s'", strings.Repeat("x", 1<<i)))
	}
	rig.Eventually(t, "the hung project's queue to fill", func() bool {
		pools := status(t, d, hung).Pools
		return len(pools) > 0 && pools[0].Waiting >= stuck-5
	})

	for range 5 {
		c := rig.Connect(t, d.Addr, well)
		for range 100 {
			c.Exec(t, "SELECT 1")
		}
	}
	network.Heal(t)
	for _, c := range clients {
		_, err := answer(c)
		rig.Must(t, err)
	}
}
