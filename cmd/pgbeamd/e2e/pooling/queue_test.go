package pooling

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func awaitWaiters(t *testing.T, s *rig.Stack, count int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(count, " waiting clients"), func() bool {
		var project api.Project
		s.Admin(t, http.MethodGet, "/v1/projects/"+s.Database, &project)
		return len(project.Pools) == 1 && project.Pools[0].Waiting == count
	})
}

// awaitBackends waits until count rows of pg_stat_activity meet a condition.
func awaitBackends(t *testing.T, s *rig.Stack, condition string, count int) {
	t.Helper()
	sql := "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND " + condition
	rig.Eventually(t, fmt.Sprint(count, " backends with ", condition), func() bool {
		return s.PG.Value(t, s.Database, sql) == fmt.Sprint(count)
	})
}

// finish reads the answer to a request that must succeed.
func finish(t *testing.T, c *rig.Client) rig.Reply {
	t.Helper()
	reply, err := c.Read('Z', 1)
	rig.Must(t, err)
	rig.Must(t, reply.Err())
	return reply
}

func TestWaitersAreServedInOrder(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1\nqueue_timeout = '5m'", "CREATE SEQUENCE turn")
	holder := s.Client(t)
	holder.Exec(t, "BEGIN")
	var waiters []*rig.Client
	for i := range 6 {
		waiters = append(waiters, s.Client(t))
		rig.Must(t, waiters[i].Send(`Q "SELECT nextval('turn')"`))
		awaitWaiters(t, s, i+1)
	}
	waiters[0].Close()
	awaitWaiters(t, s, 5)
	holder.Exec(t, "COMMIT")
	for i, c := range waiters[1:] {
		if got := finish(t, c).Rows()[0][0]; got != fmt.Sprint(i+1) {
			t.Errorf("waiter %d had turn %s", i+1, got)
		}
	}
}

func TestQueueTimesOut(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1\nqueue_timeout = '2s'")
	holder, waiter := s.Client(t), s.Client(t)
	holder.Exec(t, "BEGIN")
	waiter.Fails(t, "SELECT 1", "53300")
	holder.Exec(t, "COMMIT")
	waiter.Exec(t, "SELECT 1")
}

func TestQueryOfADepartedClientIsCancelled(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	c := s.Client(t)
	rig.Must(t, c.Send(`Q "SELECT pg_sleep(600)"`))
	awaitBackends(t, s, "wait_event = 'PgSleep'", 1)
	c.Close()
	awaitBackends(t, s, "wait_event = 'PgSleep'", 0)
	s.Client(t).Exec(t, "SELECT 1")
}

func TestMalformedMessageEndsOnlyItsClient(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	bystander := s.Client(t)
	for name, message := range map[string][]byte{
		"unknown kind":       rig.Frame('?', ""),
		"length below four":  {'Q', 0, 0, 0, 3},
		"negative length":    {'Q', 0xff, 0xff, 0xff, 0xff},
		"oversized Bind":     {'B', 0x7f, 0xff, 0xff, 0xff},
		"unterminated Query": rig.Frame('Q', "SELECT 1"),
		"truncated Parse":    rig.Frame('P', "s\x00SELECT 1\x00\x00\x09"),
		"truncated Bind":     rig.Frame('B', "\x00"),
		"empty Describe":     rig.Frame('D', ""),
		"empty Execute":      rig.Frame('E', ""),
		"empty Close":        rig.Frame('C', ""),
	} {
		for _, before := range []string{"SELECT 1", "BEGIN"} {
			c := s.Client(t)
			c.Exec(t, before)
			rig.Must(t, c.Write(append(message, rig.Frame('S', "")...)))
			reply, err := c.Read('Z', 1)
			if code := rig.Code(reply.Err()); code != "08P01" && (code != "" || !rig.HungUp(err)) {
				t.Errorf("%s after %s: got %v, %v", name, before, reply, err)
			}
			c.Close()
			bystander.Exec(t, "SELECT 1")
		}
	}
}
