package sleep_test

import (
	"net"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestFiveHundredClientsCauseOneStart(t *testing.T) {
	const clients = 500
	s := newSleeper(t).halted()
	release := s.hold("start")
	s.serve(s.commands())
	outcomes := s.crowd(clients)
	s.awaitClients(clients)
	release()
	for range clients {
		rig.Must(t, <-outcomes)
	}
	s.wantCalls("start", 1)
	if p := s.status(); p.Compute != "running" || p.Stats.Wakes != 1 {
		t.Errorf("%s after %d wakes", p.Compute, p.Stats.Wakes)
	}
}

func TestABadStartFailsEveryWaiterAndTheNextClientTriesAgain(t *testing.T) {
	s := newSleeper(t).halted()
	s.serve(s.commands())
	for _, bad := range []struct{ hook, why, settings string }{
		{"echo private; exit 3", "exit status 3", ""},
		{"kill -SEGV $$", "segmentation fault", ""},
		{"sleep 600", "did not finish in time", `wake.timeout = "1s"`},
		{"exit 0", "accepted no login within 2s", `wake.timeout = "2s"`},
	} {
		s.reload(s.commands() + bad.settings)
		s.hook("start", bad.hook)
		outcomes := s.crowd(20)
		for range 20 {
			err := <-outcomes
			wantWakeError(t, err, bad.why)
			if strings.Contains(err.Error(), "private") {
				t.Fatalf("a client was shown the command's output: %v", err)
			}
		}
		if p := s.status(); p.Compute != "sleeping" || p.Breaker.State != "closed" {
			t.Fatalf("after %q the database is %s and the breaker %s", bad.hook, p.Compute, p.Breaker.State)
		}
	}
	s.AwaitLog(t, "private")
	s.hook("start", "")
	s.reload(s.commands())
	rig.Must(t, s.visit())
}

func TestWakeInEveryMode(t *testing.T) {
	s := newSleeper(t)
	for i, mode := range []string{
		`pool_mode = "transaction"`, `pool_mode = "statement"`, `pool_mode = "session"`, `pool_mode = "bridge"`,
		"auth = \"scram\"\nservice_user = \"postgres\"",
	} {
		s.serve(s.commands() + drowsy + mode).awaitCompute("sleeping")
		if s.pg.Running() {
			t.Fatalf("%s: PostgreSQL still runs", mode)
		}
		rig.Must(t, s.visit())
		if got := s.calls("start"); got <= i {
			t.Fatalf("%s: only %d starts so far", mode, got)
		}
		s.awaitCompute("sleeping")
		s.Stop(t)
	}
}

// A wake gives a running database a quarter of a second to answer, which a busy machine may
// not keep to. So one wake without a start is the proof.
func TestAlreadyRunningNeedsNoStart(t *testing.T) {
	s := newSleeper(t)
	s.serve(s.commands())
	s.hook("start", "exit 0")
	rig.Eventually(t, "a wake that calls no driver", func() bool {
		s.awaitClients(0)
		s.order("sleep")
		rig.Must(t, s.pg.Start(t.Context()))
		wakes, starts := s.status().Stats.Wakes, s.calls("start")
		rig.Must(t, s.visit())
		return s.status().Stats.Wakes == wakes && s.calls("start") == starts
	})
}

func TestBelievedRunningButGoneWakesAgain(t *testing.T) {
	s := newSleeper(t)
	c := s.serve(s.commands()).client()
	c.Exec(t, "SELECT 1")
	rig.Must(t, s.pg.Crash(t.Context()))
	rig.Eventually(t, "the pool to notice", func() bool {
		pools := s.status().Pools
		return len(pools) == 0 || pools[0].Idle == 0
	})
	c.Exec(t, "SELECT 1")
	s.wantCalls("start", 1)

	s.halted().client("user=other", "password=pw2").Exec(t, "SELECT 1")
	s.wantCalls("start", 2)
}

func TestAClientThatArrivesDuringAStopWakesItAfterwards(t *testing.T) {
	s := newSleeper(t)
	release := s.hold("stop")
	s.serve(s.commands() + drowsy).awaitCompute("stopping")
	outcome := s.crowd(1)
	s.awaitClients(1)
	s.wantCalls("start", 0)
	release()
	rig.Must(t, <-outcome)
	if s.calls("start") == 0 {
		t.Error("the client was served without a start")
	}
}

func TestWakeCanBeAddedAndRemovedUnderAClient(t *testing.T) {
	s := newSleeper(t).serve("")
	c := s.client()
	s.wantConflict("sleep")
	s.reload(s.commands() + drowsy)
	s.awaitCompute("sleeping")
	c.Exec(t, "SELECT 1")
	s.awaitCompute("sleeping")
	s.reload("")
	rig.Must(t, s.pg.Start(t.Context()))
	c.Exec(t, "SELECT 1")
}

func TestAWaitingClientCanCancel(t *testing.T) {
	s := newSleeper(t)
	c := s.serve(s.commands()).client()
	s.order("sleep")
	release := s.hold("start")
	rig.Must(t, c.Send(`Q "SELECT 1"`))
	s.awaitCompute("waking")
	rig.Must(t, c.Cancel())
	reply, err := c.Read('Z', 1)
	rig.Must(t, err)
	rig.WantCode(t, reply.Err(), "57014")
	release()
	c.Exec(t, "SELECT 1")
	s.wantCalls("start", 1)
}

func TestAClientThatLeavesDuringTheWakeFreesItsPlace(t *testing.T) {
	s := newSleeper(t).halted()
	release := s.hold("start")
	s.serve(s.commands() + "max_clients = 1")

	conn, err := net.Dial("tcp", s.Addr)
	rig.Must(t, err)
	client := pgproto3.NewFrontend(conn, conn)
	client.Send(&pgproto3.StartupMessage{ProtocolVersion: 3 << 16, Parameters: map[string]string{"user": "app", "database": s.id}})
	client.Send(&pgproto3.PasswordMessage{Password: "pw"})
	rig.Must(t, client.Flush())
	s.awaitCompute("waking")
	rig.Must(t, conn.Close())
	s.awaitClients(0)

	release()
	rig.Must(t, s.visit())
	s.wantCalls("start", 1)
}
