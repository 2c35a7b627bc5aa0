package session

import (
	"maps"
	"slices"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Spawn starts the session of a client.
func Spawn(ctx actor.SpawnerContext, c Client) Session {
	s := &session{identity: identity{
		conn: c.Conn, addr: c.Addr, tls: c.TLS, mode: c.Project.Config.Load().PoolMode,
		project: c.Project, database: c.Database, account: c.Account, memo: memoOf(c.Account),
		parted: c.Parted, closed: c.Closed,
	}}
	if c.Relayed == nil {
		s.profile = s.memo.profileAtLogin(c.Startup, c.Status)
	} else if err := s.resume(c.Relayed); err != nil {
		s.beginTurn()
		s.end(protocolViolated, wire.ProtocolViolation("malformed opening of a relayed session: %v", err))
	}
	return s.spawn(ctx)
}

func (s *session) spawn(ctx actor.SpawnerContext) Session {
	return Session{s.project.nursery.Spawn(ctx, s, &s.project.Log)}
}

func memoOf(a *account.Account) *memo {
	if a.Memo.Load() == nil {
		a.Memo.CompareAndSwap(nil, &memo{known: statements.NewKnown()})
	}
	m, _ := a.Memo.Load().(*memo)
	return m
}

// greeting is a login and the profile that it led to. The clients of one
// application log in alike, and so share one profile.
type greeting struct {
	startup []login.Setting
	status  map[string]string
	profile *settings.Profile
}

func (m *memo) profileAtLogin(startup []login.Setting, status map[string]string) *settings.Profile {
	g := m.lastLogin.Load()
	if g == nil || !slices.Equal(g.startup, startup) || !maps.Equal(g.status, status) {
		g = &greeting{slices.Clone(startup), maps.Clone(status), settings.AtLogin(startup, status)}
		m.lastLogin.Store(g)
	}
	return g.profile
}

// Receive notes what a message says, and then takes a turn.
func (s *session) Receive(ctx actor.Context) {
	if s.life == ended {
		if sent, ok := ctx.Message().(cancelSent); ok {
			sent.acknowledge()
		}
		return
	}
	s.beginTurn()
	switch m := ctx.Message().(type) {
	case *mailbox.Signal:
	case *upstream.Ticket:
		s.ticketReturned()
	case *catalog.Resolved:
		s.work.batch.resolved, s.work.waiting = m, forNothing
	case *cache.Answer:
		s.cacheAnswered(m)
	default:
		s.receiveRare(ctx)
	}
	s.turn()
}

func (s *session) receiveRare(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		s.start(ctx)
	case *actor.Stopping: // the project is stopping, or a handler has panicked
		s.abort()
	case *notify.Notification:
		s.notified(m)
	case *notify.Synced:
		s.hubSynced(m.Err)
	case *notify.Lost:
		s.hubLost(m.Err)
	case *upstream.Severed:
		if s.server.is(m.Server) || s.kept.is(m.Server) {
			s.end(serverLost, m.Err)
		}
	case textScanned:
		s.work.scanned, s.work.waiting = m.sql, forNothing
	case spareOpened:
		s.takeSpare(m)
	case *cancelRequest:
		s.cancel(m.done)
	case cancelSent:
		s.cancelDelivered(m)
	case alarm:
		s.checkDeadline()
	case drainRequest:
		s.life = max(s.life, draining)
	case killRequest:
		s.end(killed, m.err)
	case infoRequest:
		m.reply <- s.info()
	}
}

func (s *session) start(ctx actor.Context) {
	s.self = mailbox.Self(ctx)
	s.ready.Init(s.self)
	s.ticket.Account, s.ticket.ReplyTo = s.account, s.self
	s.connected, s.active = s.work.now, s.work.now
	s.system = ctx.ActorSystem()
	if s.conn != nil {
		s.conn.Attach(&s.ready)
	}
}

func (s *session) info() api.Client {
	c := api.Client{
		Address: "unix", User: s.account.User, Database: s.account.Database, TLS: s.tls, State: "idle",
		Pinned: s.pins.Names(), Connected: started.Add(s.connected), Since: started.Add(s.active),
	}
	if s.addr.IsValid() {
		c.Address = s.addr.String()
	}
	c.Application, _ = s.profile.Status.Get("application_name")
	if s.server != nil && !s.server.relayed() {
		c.ServerPID = s.server.pooled.PID
	}
	switch {
	case s.work.waiting == forServer, s.work.waiting == forSpare:
		c.State = "waiting"
	case s.work.waiting != forNothing || s.link != nil && s.link.owed.Len() > 0:
		c.State = "active"
	case s.link != nil && !s.link.owed.Idle():
		c.State = "idle in transaction"
	}
	return c
}

// abort ends the session without trusting what it knows about its server.
func (s *session) abort() {
	if s.link != nil {
		s.server.worsen(broken)
	}
	s.work.out = nil
	s.end(stopped, wire.AdminShutdown())
}
