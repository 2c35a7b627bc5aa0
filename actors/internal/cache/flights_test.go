package cache

import (
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

var (
	minute = Policy{Enabled: true, MaxAge: time.Minute}
	key    = cachestore.Key{1}
	orders = []uint64{sqlscan.TableID("orders")}
)

// bench is a Database whose upstream sleeps, so that it connects to nothing.
// Every actor is inline: an answer that needs no timer is there when a call returns.
type bench struct {
	*Database
	t      *testing.T
	system *actor.ActorSystem
	shape  *shapes.Shape
}

func project(host string) *config.Project {
	return config.NewProject("shop", &login.Target{Hosts: []login.Host{{Name: host, Port: 5432}}})
}

func newBench(t *testing.T, patience time.Duration) *bench {
	t.Helper()
	store, err := cachestore.Open(cachestore.Options{Memory: 8 << 20, MaxResult: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	system := mailbox.NewSystem(zerolog.Nop())
	d := Spawn(system.Root, Options{
		Store: store, Config: project("a"), Database: "shop", patience: patience, Asleep: func() bool { return true },
	})
	t.Cleanup(d.Stop)
	return &bench{Database: d, t: t, system: system}
}

type client struct {
	t       *testing.T
	ref     mailbox.Ref
	answers chan *Answer
}

func (b *bench) ask(refresh bool) *client {
	c := &client{t: b.t, answers: make(chan *Answer, 4)}
	c.ref = mailbox.To(b.system, b.system.Root.Spawn(mailbox.Inline(func() actor.Actor {
		return actor.ReceiveFunc(func(ctx actor.Context) {
			if answer, ok := ctx.Message().(*Answer); ok {
				c.answers <- answer
			}
		})
	}, zerolog.Nop())))
	b.t.Cleanup(func() {
		if len(c.answers) > 0 {
			b.t.Error("a client got an answer too many")
		}
	})
	b.Join(Miss{Key: key, Policy: minute, Tables: orders, Shape: b.shape, ReplyTo: c.ref, Refresh: refresh})
	return c
}

func (b *bench) miss() *client { return b.ask(false) }

func (b *bench) cached() string { return string(b.Get(nil, key, minute).Result) }

func (c *client) answer() *Answer {
	c.t.Helper()
	select {
	case answer := <-c.answers:
		return answer
	case <-time.After(time.Minute):
		c.t.Fatal("no answer")
		return nil
	}
}

func (c *client) leads() *Fill {
	c.t.Helper()
	answer := c.answer()
	if answer.Fill == nil {
		c.t.Fatalf("got %+v, not a fill", answer)
	}
	return answer.Fill
}

// gets expects a result, or for "" the order to do without the cache.
func (c *client) gets(result string) {
	c.t.Helper()
	if answer := c.answer(); answer.Fill != nil || string(answer.Hit.Result) != result {
		c.t.Fatalf("got %+v, want %q", answer, result)
	}
}

func TestOneFillAnswersEveryMiss(t *testing.T) {
	b := newBench(t, time.Hour)
	fill := b.miss().leads()
	followers := []*client{b.miss(), b.miss()}
	b.ask(true).gets("")
	fill.Store([]byte("rows"))
	fill.Abandon(false)
	for _, c := range followers {
		c.gets("rows")
	}
	b.miss().gets("rows")
	if got := b.options.Counters.Snapshot(); got != (api.Cache{Hits: 1, Misses: 3, Coalesced: 2}) {
		t.Errorf("counted %+v", got)
	}
}

func TestMissAfterAWriteNeverGetsTheOlderResult(t *testing.T) {
	b := newBench(t, time.Hour)
	early, before := b.miss().leads(), b.miss()
	b.Invalidate(orders, false)
	late, after := b.miss().leads(), b.miss()

	early.Store([]byte("old"))
	before.gets("old")
	if len(after.answers) > 0 || b.cached() != "" {
		t.Fatal("the old result got past the write")
	}
	late.Store([]byte("new"))
	after.gets("new")
}

func TestWaitersOutliveTheirLeaders(t *testing.T) {
	b := newBench(t, time.Hour)
	first, second, quitter, third, last := b.miss(), b.miss(), b.miss(), b.miss(), b.miss()
	first.leads().Abandon(true)
	b.Leave(quitter.ref)
	quitter.gets("")
	gone := second.leads()
	b.Leave(second.ref)
	gone.Store([]byte("from a client that has left"))
	third.leads().Store([]byte("rows"))
	last.gets("rows")
}

func TestFailedQueryIsRunByEachWaiter(t *testing.T) {
	b := newBench(t, time.Hour)
	fill, one, two := b.miss().leads(), b.miss(), b.miss()
	fill.Abandon(false)
	one.gets("")
	two.gets("")
	b.miss().leads().Abandon(true)
	b.miss().leads()
}

func TestStuckLeaderIsOvertaken(t *testing.T) {
	b := newBench(t, time.Millisecond)
	stuck := b.miss().leads()
	b.miss().leads().Store([]byte("new"))
	if stuck.Store([]byte("old")); b.cached() != "new" {
		t.Errorf("the cache has %q", b.cached())
	}
}

func TestRefreshReplacesAndCompares(t *testing.T) {
	b, table := newBench(t, time.Hour), shapes.New()
	b.shape = table.Add(1, "TABLE orders")
	b.miss().leads().Store([]byte("one"))
	b.ask(true).leads().Store([]byte("one"))
	b.ask(true).leads().Store([]byte("two"))
	if q := table.Queries()[0]; b.cached() != "two" || q.Compared != 2 || q.Changed != 1 {
		t.Errorf("the cache has %q after %+v", b.cached(), q)
	}
}

func TestStopAnswersEveryone(t *testing.T) {
	b := newBench(t, time.Hour)
	fill, waiter := b.miss().leads(), b.miss()
	b.Stop()
	waiter.gets("")
	b.miss().gets("")
	if fill.Store([]byte("rows")); b.cached() != "" {
		t.Error("a stopped cache has an entry")
	}
}

func TestReconfigure(t *testing.T) {
	b := newBench(t, time.Hour)
	b.miss().leads().Store([]byte("rows"))
	c := project("a")
	c.Cache.Rules = []config.Rule{
		{Query: "SELECT * FROM orders WHERE id = $1"},
		{Query: "select * from orders where id = 7", Enabled: true, MaxAge: time.Hour},
	}
	b.Reconfigure(c)
	var scan sqlscan.Scan
	scan.Read([]byte("SELECT *  FROM orders WHERE id = 42"), sqlscan.DialectOf("UTF8", true))
	if got := b.Policy(scan.Shape); got != (Policy{Enabled: true, ByRule: true, MaxAge: time.Hour}) {
		t.Errorf("the rule's policy is %+v", got)
	}
	if b.Policy(1).Enabled || b.cached() != "rows" {
		t.Error("a rule reached another shape, or ended an entry")
	}
	b.Reconfigure(project("b"))
	moved := b.cached()
	if b.Reconfigure(project("a")); moved != "" || b.cached() != "" {
		t.Error("an entry survived a change of upstream")
	}
}

func TestOnlyAPurgeEndsAnEntryUnderTTL(t *testing.T) {
	b, c := newBench(t, time.Hour), project("a")
	b.options.Store.Suspend(true)
	b.miss().gets("")
	c.Cache.Invalidate = config.InvalidateTTL
	b.Reconfigure(c)
	b.miss().leads().Store([]byte("rows"))
	b.Invalidate(orders, true)
	if Purge(t.Context(), b.options.Store, "shop", "users"); b.cached() != "rows" {
		t.Error("the entry ended early")
	}
	if Purge(t.Context(), b.options.Store, "shop", "public.Orders"); b.cached() != "" {
		t.Error("the entry outlived its purge")
	}
}
