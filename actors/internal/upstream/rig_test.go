package upstream

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const testPatience = time.Minute

var appCredential = login.Credential{User: "app", Password: "pw"}

// fixture is an Upstream in front of a real database.
type fixture struct {
	*Upstream
	t       *testing.T
	pg      *localpg.Cluster
	system  *actor.ActorSystem
	config  *config.Project
	events  *events.Log
	account *account.Account
}

func newFixture(t *testing.T, pg *localpg.Cluster, adjust func(*Options)) *fixture {
	t.Helper()
	database := pg.Database(t)
	f := &fixture{
		t: t, pg: pg, system: mailbox.NewSystem(zerolog.Nop()), events: events.New(zerolog.Nop()),
		config: config.NewProject("test", target(t, pg.URL("", database))), account: account.New("app", database, appCredential),
	}
	f.config.Health.Timeout = testPatience
	o := Options{Config: f.config, Events: f.events, Log: zerolog.New(zerolog.NewConsoleWriter())}
	if adjust != nil {
		adjust(&o)
	}
	f.Upstream = Spawn(f.system.Root, o)
	t.Cleanup(f.ref.Stop)
	return f
}

func poolOf(size int) func(*Options) { return func(o *Options) { o.Config.PoolSize = size } }

func target(t *testing.T, url string) *login.Target {
	t.Helper()
	parsed, err := login.ParseURL(url)
	must(t, err)
	return parsed
}

// borrower stands in for a session.
type borrower struct {
	Ticket
	f     *fixture
	inbox chan any
}

func (f *fixture) borrower() *borrower {
	b := &borrower{f: f, inbox: make(chan any, 8)}
	receive := actor.ReceiveFunc(func(ctx actor.Context) {
		switch m := ctx.Message().(type) {
		case *Ticket, *Severed:
			b.inbox <- m
		}
	})
	b.Account = f.account
	b.ReplyTo = mailbox.To(f.system, f.system.Root.Spawn(mailbox.Inline(func() actor.Actor { return receive }, zerolog.Nop())))
	return b
}

func (b *borrower) ask() *borrower {
	b.f.Acquire(&b.Ticket)
	return b
}

func (b *borrower) receive() any {
	b.f.t.Helper()
	select {
	case m := <-b.inbox:
		return m
	case <-time.After(testPatience):
		b.f.t.Fatal("no message came")
		return nil
	}
}

// server waits for the ticket, and returns its server in blocking mode.
func (b *borrower) server() *Server {
	b.f.t.Helper()
	b.receive()
	must(b.f.t, b.Err)
	b.Server.Conn.Detach()
	return b.Server
}

func (b *borrower) fails(want error) {
	b.f.t.Helper()
	if b.receive(); !errors.Is(b.Err, want) {
		b.f.t.Fatalf("got %v, want %v", b.Err, want)
	}
}

func (b *borrower) failsWith(code, text string) {
	b.f.t.Helper()
	b.receive()
	if e := wire.AsError(b.Err); e == nil || e.Code != code || !strings.Contains(e.Message, text) {
		b.f.t.Fatalf("got %v, want %s with %q", b.Err, code, text)
	}
}

func (f *fixture) borrow() *Server {
	f.t.Helper()
	return f.borrower().ask().server()
}

// value returns the first value that sql gives, or "".
func (f *fixture) value(s *Server, sql string) string {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), testPatience)
	defer cancel()
	rows, err := s.Query(ctx, sql)
	if must(f.t, err); len(rows) == 0 {
		return ""
	}
	return string(rows[0][0])
}

// backends counts the connections to the database that match a condition.
func (f *fixture) backends(condition string) string {
	return f.pg.Value(f.t, "postgres", "SELECT count(*) FROM pg_stat_activity WHERE datname = '"+f.account.Database+"' AND "+condition)
}

func (f *fixture) status() Status {
	f.t.Helper()
	s, err := f.Status(f.t.Context())
	must(f.t, err)
	return s
}

func (f *fixture) awaitEvent(text string) {
	f.t.Helper()
	eventually(f.t, "the event "+text, func() bool {
		for _, e := range f.events.Recent() {
			if strings.Contains(e.Message, text) {
				return true
			}
		}
		return false
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(testPatience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}
