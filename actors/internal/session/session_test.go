package session

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// host is the actors that sessions need, in front of a real database, with a pool of one.
type host struct {
	t       *testing.T
	system  *actor.ActorSystem
	client  Client
	logged  chan string
	explode atomic.Bool
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newDatabase(t *testing.T) *login.Target {
	pg := localpg.Shared(t)
	return must(login.ParseURL(pg.URL("", pg.Database(t, "CREATE TABLE t AS SELECT 1 AS id, 'a' AS v"))))
}

func newHost(t *testing.T, target *login.Target, cached bool) *host {
	h := &host{t: t, logged: make(chan string, 100)}
	log := zerolog.New(h).Level(zerolog.WarnLevel)
	h.system = mailbox.NewSystem(log)
	c := config.NewProject("p", target)
	c.PoolSize, c.Cache.Enabled, c.Health.Interval = 1, cached, 0
	root, credential := h.system.Root, login.Credential{User: "app", Password: "pw"}
	p := &Project{Shapes: shapes.New(), Limiter: h, Log: log}
	p.Config.Store(c)
	p.Primary = upstream.Spawn(root, upstream.Options{Config: c, Events: events.New(log), Log: log})
	d := &Database{
		Catalog: catalog.Spawn(root, catalog.Options{Database: target.Database, Upstream: p.Primary, Config: c, Log: log}),
		Notify:  notify.Spawn(root, notify.Options{Database: target.Database, Upstream: p.Primary, Log: log}),
	}
	d.Cache = cache.Spawn(root, cache.Options{
		Store: must(cachestore.Open(cachestore.Options{Memory: 4 << 20, MaxResult: 1 << 20, Log: log})), Config: c,
		Database: target.Database, Upstream: p.Primary, Notify: d.Notify, Counters: new(cache.Counters), Log: log,
		Asleep: func() bool { return false }, OnInvalidate: func([]uint64, bool) {}, OnCatalogChange: func() {},
	})
	t.Cleanup(func() { d.Cache.Stop(); d.Notify.Stop(); d.Catalog.Stop(); p.Primary.Stop() })
	first := must(p.Primary.Connect(t.Context(), credential, nil, true))
	_ = first.Close()
	h.client = Client{Project: p, Database: d, Account: account.New("app", target.Database, credential), Status: first.Status}
	return h
}

func (h *host) Write(line []byte) (int, error) {
	select {
	case h.logged <- string(line):
	default:
	}
	return len(line), nil
}

// Allow is the one call that a session makes into the test, and so the place for a fault.
func (h *host) Allow() bool {
	if h.explode.Swap(false) {
		panic("planted fault")
	}
	return true
}

// pair returns the two ends of a loopback connection.
func pair(t *testing.T) (*socket.Conn, net.Conn) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	near, far := must(socket.Dial(t.Context(), "tcp", l.Addr().String())), must(l.Accept())
	t.Cleanup(func() { _ = far.Close() })
	return near, far
}

type client struct {
	net.Conn
	buf []byte
}

func (h *host) connect() *client {
	c := h.client
	near, far := pair(h.t)
	c.Conn = near
	Spawn(h.system.Root, c)
	_ = far.SetDeadline(time.Now().Add(time.Minute))
	return &client{far, make([]byte, 64<<10)}
}

// do returns the reply up to ReadyForQuery, or to the end. It allocates nothing.
func (c *client) do(request []byte) []byte {
	_, err := c.Write(request)
	n := 0
	for err == nil && (n < 6 || !bytes.HasPrefix(c.buf[n-6:n], []byte("Z\x00\x00\x00\x05"))) {
		var more int
		more, err = c.Read(c.buf[n:])
		n += more
	}
	return c.buf[:n]
}

func (c *client) want(t *testing.T, sql, text string) {
	t.Helper()
	if reply := c.do(wire.AppendQuery(nil, sql)); !bytes.Contains(reply, []byte(text)) {
		t.Fatalf("%s: no %q in %q", sql, text, reply)
	}
}

func TestPanicClosesOneClientAndFreesItsServer(t *testing.T) {
	h := newHost(t, newDatabase(t), false)
	victim, other := h.connect(), h.connect()
	other.want(t, "SET app.name = 'other'", "SET")
	victim.want(t, "BEGIN; DELETE FROM t", "DELETE 1")
	h.explode.Store(true)
	victim.want(t, "SELECT 1", "FATAL")
	if _, err := victim.Read(victim.buf); err != io.EOF {
		t.Fatalf("the connection is not closed: %v", err)
	}
	if line := <-h.logged; !strings.Contains(line, "planted fault") || !strings.Contains(line, "session.(*session).admit") {
		t.Fatalf("no stack in %s", line)
	}
	other.want(t, "SELECT current_setting('app.name') || count(*) FROM t", "other1")
}

// localRelay leads to another host's sessions in this process.
type localRelay struct {
	home    *host
	down    atomic.Bool
	streams chan localStream
}

type localStream struct {
	Session
	conn *socket.Conn
	far  *socket.Conn
}

func (r *localRelay) Usable() bool { return !r.down.Load() }

func (r *localRelay) Open(_ *account.Account, _ netip.AddrPort, opening []byte) Stream {
	c := r.home.client
	near, far := pair(r.home.t)
	c.Conn, c.Relayed = socket.Wrap(far), opening
	s := localStream{Spawn(r.home.system.Root, c), near, c.Conn}
	r.streams <- s
	return s
}

func (s localStream) Conn() *socket.Conn { return s.conn }

func (s localStream) Cancel(ctx context.Context) error {
	s.Session.Cancel(ctx)
	return nil
}

func TestRelayedClientCarriesOnWithoutItsHome(t *testing.T) {
	target := newDatabase(t)
	edge, r := newHost(t, target, true), &localRelay{home: newHost(t, target, true), streams: make(chan localStream, 10)}
	edge.client.Project.Relay.Store(new(Relay(r)))
	c := edge.connect()
	c.want(t, "SET pgbeam.debug = on; SET app.name = 'kept'", "SET")
	c.do(wire.AppendHeader(wire.Parse{Name: []byte("s"), SQL: []byte("SELECT current_setting('app.name')")}.Append(nil), 'S', 0))
	c.want(t, "SELECT v FROM t", "cache miss")
	c.want(t, "SELECT v FROM t", "cache hit")
	c.want(t, "UPDATE t SET v = 'written'", "UPDATE 1")
	c.want(t, "SELECT v FROM t", "written")

	r.down.Store(true)
	stream := <-r.streams
	stream.Drain()
	for !stream.far.Hungup() {
		time.Sleep(time.Millisecond)
	}
	c.want(t, "EXECUTE s", "kept")

	r.down.Store(false)
	c.want(t, "DEALLOCATE s; CREATE TEMP TABLE x(); SHOW app.name", "kept")
	_ = (<-r.streams).far.Close()
	c.want(t, "SELECT 1", "08006")
}
