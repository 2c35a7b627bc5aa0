package resilience

import (
	"errors"
	"io"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestQueryTimeoutCancelsTheQueryAndKeepsTheClient(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "query_timeout = '1s'\npool_size = 1")
	c := s.Client(t)
	c.Fails(t, "SELECT pg_sleep(600)", "57014")
	c.Exec(t, "SELECT 1")
	if n := s.PG.Value(t, s.Database, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'"); n != "0" {
		t.Fatal("the query still runs")
	}
}

func TestQueryTimeoutFreesAClientOfADeadHostWithChecksOff(t *testing.T) {
	t.Parallel()
	f := newFleet(t, 0).serve(t, "query_timeout = '1s'\nhealth.interval = '0s'")
	c := f.client(t)
	c.Exec(t, "SELECT 1")
	f.primary.network.BlackHole()
	if _, err := answer(send(t, c, "SELECT 1")); rig.Code(err) != "57014" && rig.Code(err) != "08006" {
		t.Fatalf("got %v", err)
	}
}

func TestClientIdleTimeoutClosesOnlyIdleClients(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "client_idle_timeout = '1s'\npool_size = 1", "CREATE TABLE t (v int)")
	idle := s.Client(t)
	idle.Exec(t, "BEGIN; INSERT INTO t VALUES (1)")

	// It queues and runs for longer than the timeout, and gets the idle client's place.
	if n := s.Client(t).Value(t, "SELECT count(t.v) FROM pg_sleep(1.2) LEFT JOIN t ON true"); n != "0" {
		t.Errorf("%s rows of the idle client's transaction were committed", n)
	}
	reply, err := idle.Read('Z', 1)
	if code := rig.Code(reply.Err()); code != "25P03" && code != "57P05" || !errors.Is(err, io.EOF) {
		t.Fatalf("the idle client got %v, then %v", reply, err)
	}
}

func TestQueriesPerSecond(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "queries_per_second = 0.001\nburst = 3")
	first, second := s.Client(t), s.Client(t)
	for range 3 {
		first.Exec(t, "SELECT 1")
	}
	if e := first.Fails(t, "SELECT 1", "53400"); e.Message != "query rate limit exceeded" {
		t.Errorf("got %v", e)
	}
	for range 2 { // the connection survives
		_, err := second.Do("P - 'SELECT 1' | B - - | E - | S")
		rig.WantCode(t, err, "53400")
	}
}

func TestTheRateLimitRefills(t *testing.T) {
	t.Parallel()
	c := rig.Serve(t, "queries_per_second = 2\nburst = 1").Client(t)
	for _, want := range []string{"53400", ""} {
		rig.Eventually(t, "the code "+want, func() bool {
			_, err := c.Query("SELECT 1")
			return rig.Code(err) == want && (err == nil) == (want == "")
		})
	}
}

func TestAllowedCIDRs(t *testing.T) {
	t.Parallel()
	rig.Serve(t, "allowed_cidrs = ['192.0.2.0/24', '127.0.0.0/8']").Client(t).Exec(t, "SELECT 1")

	s := rig.Serve(t, "allowed_cidrs = ['192.0.2.0/24']")
	_, err := rig.Dial(s.Addr, s.Database)
	if e := rig.WantCode(t, err, "08004"); e.Message != "connection rejected: IP address not in project allowlist" {
		t.Fatalf("got %v", e)
	}
}
