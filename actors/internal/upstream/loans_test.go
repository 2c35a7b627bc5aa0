package upstream

import (
	"fmt"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

func TestALoanAllocatesNothing(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	first, second := f.borrower(), f.borrower()
	s := first.ask().server()
	s.Release()
	eventually(t, "an idle server", func() bool { return f.status().Pools[0].Idle == 1 })

	allocations := testing.AllocsPerRun(1000, func() {
		first.ask()
		<-first.inbox
		second.ask() // has to queue
		s.Release()
		<-second.inbox
		s.Release()
	})
	if allocations != 0 || first.Server != s || second.Server != s {
		t.Fatalf("%v allocations for two loans; errors: %v, %v", allocations, first.Err, second.Err)
	}
}

func TestEveryWaiterGetsItsOwnAnswer(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	s := f.borrow()
	leaver, stayer, impatient := f.borrower().ask(), f.borrower().ask(), f.borrower()
	impatient.NoQueue = true
	impatient.ask().fails(ErrBusy)
	f.Withdraw(&leaver.Ticket)
	leaver.fails(ErrWithdrawn)
	if !s.Contended() {
		t.Error("a server with a waiter is not contended")
	}
	s.Release()
	stayer.server()
	f.Withdraw(&stayer.Ticket) // too late to matter

	shorter := *f.config
	shorter.QueueTimeout = 20 * time.Millisecond
	leaver.ask()
	f.Reconfigure(&shorter)
	leaver.failsWith("53300", "queue timed out")
	if len(stayer.inbox) > 0 {
		t.Error("a ticket came back twice")
	}
}

func TestADeadSessionsQueryIsCancelledAndItsPlaceFreed(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	dead := f.borrower().ask()
	s := dead.server()
	_, err := s.Conn.Write(wire.AppendQuery(wire.AppendQuery(nil, "SELECT pg_sleep(600)"), "SELECT pg_sleep(600)"))
	must(t, err)
	eventually(t, "the query to run", func() bool { return f.backends("wait_event = 'PgSleep'") == "1" })

	next := f.borrower().ask()
	f.Abandon(&dead.Ticket)
	if next.server().PID == s.PID {
		t.Fatal("the dead session's server was lent again")
	}
	eventually(t, "its backend to exit", func() bool { return f.backends(fmt.Sprint("pid = ", s.PID)) == "0" })
}

func TestResetSurvivesATinyStatementTimeout(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	s := f.borrow()
	s.State = "dirty"
	// So many tables take DISCARD ALL longer than the timeout to drop.
	f.value(s, "DO $$BEGIN FOR i IN 1..100 LOOP EXECUTE 'CREATE TEMP TABLE t' || i || '(v text)'; END LOOP; END$$")
	f.value(s, "SET TimeZone = 'Asia/Tokyo'; SET statement_timeout = 1")
	s.Reset()

	if again := f.borrow(); again != s || s.State != nil || s.Status["TimeZone"] == "Asia/Tokyo" {
		t.Fatalf("got backend %d for %d, with state %v in %s", again.PID, s.PID, s.State, s.Status["TimeZone"])
	}
	if got := f.value(s, "SELECT current_setting('statement_timeout') || (to_regclass('t1') IS NULL)"); got != "0true" {
		t.Fatalf("after the reset: %s", got)
	}
}

func TestAServerThatWasTerminatedIsNeverLent(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	terminate := func(s *Server) { f.pg.SQL(t, "postgres", fmt.Sprintf("SELECT pg_terminate_backend(%d)", s.PID)) }

	idle := f.borrow()
	idle.Release()
	terminate(idle)
	eventually(t, "the idle server to be dropped", func() bool { return len(f.status().Pools) == 0 })

	lent, waiter := f.borrow(), f.borrower().ask()
	lent.Conn.Attach(deaf{})
	terminate(lent)
	eventually(t, "the hang-up", lent.Conn.Hungup)
	lent.Release()
	if f.value(waiter.server(), "SELECT 1") != "1" {
		t.Fatal("the replacement does not work")
	}
}

type deaf struct{}

func (deaf) Ready() {}

func TestWaitersQueueWhenPostgreSQLIsFull(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), func(o *Options) { o.Config.Health.Interval = 0 })
	f.pg.SQL(t, "postgres", "ALTER DATABASE "+f.account.Database+" CONNECTION LIMIT 1")
	s, waiter := f.borrow(), f.borrower().ask()
	eventually(t, "the dial to be refused", func() bool { return f.status().Pools[0].Dialing == 0 })
	s.Release()
	if waiter.server() != s {
		t.Fatal("the waiter did not get the only server")
	}

	s.Release()
	newcomer, err := f.Connect(t.Context(), login.Credential{User: "other", Password: "pw2"}, nil, true)
	if err != nil {
		t.Fatalf("an idle server did not make way for a login: %v", err)
	}
	must(t, newcomer.Close())
}

func TestRefusalsPassThroughAndLeaveTheBreakerClosed(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), nil)
	wrong := login.Credential{User: "app", Password: "wrong"}
	f.account = account.New("app", f.account.Database, wrong)
	for range 4 {
		f.borrower().ask().failsWith("28P01", "password authentication failed")
	}
	if f.Admit() != nil || f.account.Trusts(wrong) {
		t.Fatalf("breaker: %v; the password is still trusted: %v", f.Admit(), f.account.Trusts(wrong))
	}
}

func TestADonationIsPooledIfThereIsRoom(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), poolOf(1))
	var pids []uint32
	for range 2 {
		s, err := f.Connect(t.Context(), appCredential, nil, true)
		must(t, err)
		pids = append(pids, s.PID)
		f.Donate(f.account, s)
	}
	if f.borrow().PID != pids[0] {
		t.Error("the first donation was not used")
	}
	eventually(t, "the second to be closed", func() bool { return f.backends(fmt.Sprint("pid = ", pids[1])) == "0" })
}

func TestBridgesCountTowardsMaxServers(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), func(o *Options) { o.Config.MaxServers = 1 })
	f.borrow().Release()
	conn, _, done, err := f.Open(t.Context()) // evicts the idle server
	must(t, err)
	impatient := f.borrower()
	impatient.NoQueue = true
	impatient.ask().fails(ErrBusy)

	waiter := f.borrower().ask()
	must(t, conn.Close())
	done()
	waiter.server()
}

func TestTheCheckOfAPooledServerKeepsItsUnnamedStatement(t *testing.T) {
	f := newFixture(t, localpg.Shared(t), func(o *Options) { o.Config.Health.ConnectionInterval = time.Nanosecond })
	s := f.borrow()
	exchange := func(request string) (kinds string) {
		_, err := s.Conn.Write([]byte(request + "S\x00\x00\x00\x04"))
		must(t, err)
		for kind := byte(0); kind != 'Z'; kinds += string(kind) {
			kind, _, err = wire.ReadMessage(s.Conn, 1<<16)
			must(t, err)
		}
		return kinds
	}
	lastHeard := func() string {
		return f.pg.Value(t, "postgres", fmt.Sprint("SELECT state_change FROM pg_stat_activity WHERE pid = ", s.PID))
	}
	exchange("P\x00\x00\x00\x10\x00SELECT 1\x00\x00\x00")
	before := lastHeard()
	s.Release()
	eventually(t, "a loan that a check comes before", func() bool {
		if f.borrow() != s {
			t.Fatal("the server was replaced")
		}
		checked := lastHeard() != before
		if !checked {
			s.Release()
		}
		return checked
	})
	if got := exchange("D\x00\x00\x00\x06S\x00"); got != "tTZ" {
		t.Fatalf("describing the statement gave %q", got)
	}
}
