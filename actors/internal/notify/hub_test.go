package notify

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	patience = time.Minute
	backends = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pgbeamd listener'"
)

type harness struct {
	*Hub
	t        *testing.T
	pg       *localpg.Cluster
	database string
	system   *actor.ActorSystem
	upstream *upstream.Upstream
	account  *account.Account
}

func projectAt(t *testing.T, pg *localpg.Cluster, database string) *config.Project {
	target, err := login.ParseURL(pg.URL("", database))
	if err != nil {
		t.Fatal(err)
	}
	return config.NewProject("test", target)
}

func start(t *testing.T, pg *localpg.Cluster, keepalive time.Duration) *harness {
	log := zerolog.Nop()
	h := &harness{t: t, pg: pg, database: pg.Database(t), system: mailbox.NewSystem(log)}
	h.upstream = upstream.Spawn(h.system.Root, upstream.Options{Config: projectAt(t, pg, h.database), Events: events.New(log), Log: log})
	h.Hub = Spawn(h.system.Root, Options{Database: h.database, Upstream: h.upstream, Log: log, Keepalive: keepalive})
	h.account = account.New("app", h.database, login.Credential{User: "app", Password: "pw"})
	t.Cleanup(func() {
		h.Stop()
		h.upstream.Stop()
	})
	return h
}

func (h *harness) sql(sql string) { h.pg.SQL(h.t, h.database, sql) }

func (h *harness) awaitBackends(want string) {
	h.t.Helper()
	for deadline := time.Now().Add(patience); h.pg.Value(h.t, h.database, "SELECT count(*) "+backends) != want; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			h.t.Fatalf("never had %s listening connections", want)
		}
	}
}

// listener stands for a session.
type listener struct {
	*harness
	self  mailbox.Ref
	inbox chan any
}

func (h *harness) listener() *listener {
	l := &listener{harness: h, inbox: make(chan any, 10000)}
	l.self = mailbox.To(h.system, h.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		switch m := ctx.Message().(type) {
		case *Notification, *Synced, *Lost:
			l.inbox <- m
		}
	})))
	return l
}

// await returns the notifications that come before the next other message, and that message.
func (l *listener) await() (heard []string, last any) {
	l.t.Helper()
	for {
		select {
		case m := <-l.inbox:
			n, ok := m.(*Notification)
			if !ok {
				return heard, m
			}
			heard = append(heard, n.Channel+":"+n.Payload)
		case <-time.After(patience):
			l.t.Fatal("no message")
		}
	}
}

// synced expects exactly these notifications, then a Synced without error.
func (l *listener) synced(want ...string) {
	l.t.Helper()
	heard, last := l.await()
	if s, ok := last.(*Synced); !ok || s.Err != nil || !slices.Equal(heard, want) {
		l.t.Fatalf("heard %q and then %+v, want %q", heard, last, want)
	}
}

func (l *listener) listen(channels ...string) *listener {
	l.t.Helper()
	l.Listen(l.self, l.account, channels)
	l.synced()
	return l
}

func (l *listener) hears(want ...string) {
	l.t.Helper()
	l.Sync(l.self)
	l.synced(want...)
}

func (l *listener) refused(code string) {
	l.t.Helper()
	_, last := l.await()
	if s, ok := last.(*Synced); !ok || s.Err == nil || wire.AsError(s.Err).Code != code {
		l.t.Fatalf("got %+v, want error %s", last, code)
	}
}

func (l *listener) lost() {
	l.t.Helper()
	if _, last := l.await(); fmt.Sprintf("%T", last) != "*notify.Lost" {
		l.t.Fatalf("got %+v, want Lost", last)
	}
}

func TestFanOutOverOneConnection(t *testing.T) {
	h := start(t, localpg.Shared(t), 0)
	h.listener().hears()
	a, b := h.listener().listen("x", `é"; --`), h.listener().listen("x")
	h.awaitBackends("1")
	h.sql(`NOTIFY x, '1'; NOTIFY "é""; --", 'ü'; NOTIFY y`)
	a.hears("x:1", `é"; --:ü`)
	b.hears("x:1")

	h.Leave(a.self)
	h.sql("NOTIFY x, '2'")
	b.hears("x:2")
	a.hears()
	if b.listen(); h.Active() {
		t.Error("active without a listener")
	}
	h.awaitBackends("0")
}

func TestChannelsChangeAtTheRightMoment(t *testing.T) {
	h := start(t, localpg.Shared(t), 0)
	a, b := h.listener().listen("0"), h.listener().listen("0", "1")
	for i := range 20 {
		h.sql(`NOTIFY "0"; NOTIFY "1"`)
		h.Listen(a.self, h.account, []string{strconv.Itoa((i + 1) % 2)})
		a.synced(strconv.Itoa(i%2) + ":")
		b.hears("0:", "1:")
	}
}

func TestAFloodArrivesWholeAndInOrder(t *testing.T) {
	h := start(t, localpg.Shared(t), 0)
	a := h.listener().listen("x")
	h.sql("SELECT pg_notify('x', g || repeat('.', 7000)) FROM generate_series(0, 499) g")
	var want []string
	for i := range 500 {
		want = append(want, "x:"+strconv.Itoa(i)+strings.Repeat(".", 7000))
	}
	a.hears(want...)
}

func TestBadRequestsSpareTheOthers(t *testing.T) {
	h := start(t, localpg.Shared(t), 0)
	a, b := h.listener(), h.listener()
	h.Listen(b.self, account.New("other", h.database, login.Credential{User: "other", Password: "wrong"}), []string{"x"})
	a.listen("x")
	b.refused("28P01")
	for code, channels := range map[string][]string{"54000": make([]string, maxChannelsEach+1), "42602": {"a\x00"}, "22021": {"\xff"}} {
		h.Listen(a.self, h.account, channels)
		a.refused(code)
	}
	h.sql("NOTIFY x")
	a.hears("x:")
}

func TestWatchersAreNotActivity(t *testing.T) {
	h := start(t, localpg.Shared(t), 0)
	w := h.listener()
	h.Watch(w.self, h.account, []string{"x"})
	w.synced()
	if h.Active() {
		t.Error("active with only a watcher")
	}
	if h.listener().listen("x"); !h.Active() {
		t.Error("not active with a client")
	}
	h.sql("NOTIFY x")
	w.hears("x:")
}

func TestListenersLearnOfALostConnection(t *testing.T) {
	h := start(t, localpg.Shared(t), 0)
	a := h.listener().listen("x")
	h.sql("SELECT pg_terminate_backend(pid) " + backends)
	a.lost()
	a.listen("x")
	h.sql("NOTIFY x")
	a.hears("x:")
	h.Stop()
	a.lost()
	h.Sync(a.self)
	a.refused("57P01")
}

func TestAHungServerIsNoticed(t *testing.T) {
	h := start(t, localpg.Shared(t), 400*time.Millisecond)
	a := h.listener().listen("x")
	pid, err := strconv.Atoi(h.pg.Value(t, h.database, "SELECT pid "+backends))
	if err != nil {
		t.Fatal(err)
	}
	if err := syscall.Kill(pid, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Kill(pid, syscall.SIGCONT) }()
	a.lost()
}

func TestListenersSurviveAReconnectButNotAMove(t *testing.T) {
	pg := localpg.Private(t, localpg.Options{Settings: map[string]string{"log_disconnections": "on", "log_line_prefix": "%a "}})
	h := start(t, pg, 400*time.Millisecond)
	a := h.listener().listen("x")
	h.upstream.Reconnect()
	for deadline := time.Now().Add(patience); !strings.Contains(pg.Log(), "pgbeamd listener LOG:  disconnection"); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never checked which server is the primary")
		}
	}
	h.sql("NOTIFY x")
	a.hears("x:")

	successor := pg.Replica(t)
	if err := successor.Promote(t.Context()); err != nil {
		t.Fatal(err)
	}
	h.upstream.Reconfigure(projectAt(t, successor, h.database))
	a.lost()
}

func FuzzMessages(f *testing.F) {
	f.Add([]byte("A\x00\x00\x00\x0c\x00\x00\x00\x07x\x00y\x00Z\x00\x00"))
	f.Fuzz(func(t *testing.T, input []byte) {
		kind, body, rest, err := nextMessage(input)
		if err != nil || kind == 0 {
			return
		}
		if headerSize+len(body)+len(rest) != len(input) {
			t.Fatalf("split %d bytes into %d and %d", len(input), len(body), len(rest))
		}
		if n, err := parseNotification(body); err == nil && len(n.Channel)+len(n.Payload)+6 != len(body) {
			t.Fatalf("%q became %+v", body, n)
		}
	})
}
