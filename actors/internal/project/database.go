package project

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/notify"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
)

// database is the actors of one database, and what keeps them in step with other nodes.
type database struct {
	session.Database
	services *services
	name     string
	opened   time.Time
	life     context.Context
	end      context.CancelFunc

	// direct is what an edge has committed through its own servers, and home the
	// subscription that takes it there.
	direct *feed.Outbox
	home   atomic.Pointer[feed.Subscription]

	// The rest is the actor's.
	sources map[*peer.Link]*source
	relying bool // on a home node, whether one is reachable or not
	hadHome bool
}

// database returns one database's actors, and starts them if need be.
func (k *keeper) database(ctx actor.Context, name string) *database {
	s := k.services
	if d := s.roster.databases[name]; d != nil {
		return d
	}
	d := &database{services: s, name: name, opened: time.Now()}
	d.life, d.end = context.WithCancel(context.Background())
	spawner, primary := s.spawner(ctx), s.shared.Primary
	log := k.log.With().Str("database", name).Logger()
	d.Notify = notify.Spawn(spawner, notify.Options{Database: name, Upstream: primary, Log: log})
	// The catalog calls back only after a look-up, by when d is complete.
	d.Catalog = catalog.Spawn(spawner, catalog.Options{
		Database: name, Upstream: primary, Config: k.config, Log: log, OnChange: d.catalogChanged,
	})
	options := cache.Options{
		Store: k.store, Config: k.config, Database: name, Upstream: primary, Notify: d.Notify, Counters: &k.history.cache, Log: log,
		Asleep: s.asleep, OnCatalogChange: d.forgetCatalog, OnInvalidate: d.heard, OnPending: d.askToVouch,
	}
	if k.place().IsEdge() {
		options.Standing = &awaitingHome
	}
	d.Cache = cache.Spawn(spawner, options)
	s.roster.databases[name] = d
	if k.mesh != nil {
		d.direct, d.sources, d.Committed = feed.NewOutbox(), map[*peer.Link]*source{}, d.committed
		k.tune(d)
	}
	return d
}

func (d *database) stop() {
	d.end()
	d.Cache.Stop()
	d.Catalog.Stop()
	d.Notify.Stop()
	if d.relying {
		go d.settleWithHome()
	}
}

// committed is session.Database.Committed.
func (d *database) committed(tables []uint64, all, ddl bool) {
	c := feed.Change{Tables: tables, All: all, DDL: ddl}
	if d.services.edge.Place().IsEdge() {
		d.direct.Add(c)
	} else {
		d.services.project.board.Committed(d.name, c, nil)
	}
}

// heard runs before the cache acts on a write that did not pass through this project.
func (d *database) heard(tables []uint64, all bool) {
	d.services.shared.Replicas.Load().Wrote(tables, all)
	d.tellEdges(feed.Change{Tables: tables, All: all})
}

func (d *database) catalogChanged() {
	d.Cache.Invalidate(nil, true)
	d.tellEdges(feed.Everything)
}

func (d *database) forgetCatalog() {
	d.Catalog.Forget()
	d.tellEdges(feed.Change{DDL: true})
}

func (d *database) tellEdges(c feed.Change) { d.services.project.board.Heard(d.name, c) }

func (d *database) askToVouch(a *account.Account) {
	if home := d.home.Load(); home != nil {
		home.Vouch(a)
	}
}

// apply acts on another node's change, in the order that a session does on its own.
func (d *database) apply(c feed.Change, invalidate func(tables []uint64, all bool)) {
	if c.DDL {
		d.Catalog.Forget()
	}
	if c.Logins {
		d.services.auth.Forget()
	}
	d.services.shared.Replicas.Load().Wrote(c.Tables, c.All)
	invalidate(c.Tables, c.All)
}
