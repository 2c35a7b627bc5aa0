package project

import (
	"context"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
)

// resubscribeAfter spaces the subscriptions that a reachable peer ends.
const resubscribeAfter = 500 * time.Millisecond

// An edge's standing, until its home node gives one.
var (
	awaitingHome = cache.Standing{Pending: true}
	withoutHome  = cache.Standing{Bypass: "home-unreachable"}
)

// source is a subscription to another node's changes. It implements feed.Listener.
type source struct {
	*feed.Subscription
	database *database
	link     *peer.Link
	isHome   bool
	sharesL2 bool // the subscription's goroutine's
}

// tune subscribes a database to the nodes that it should hear, and to no other.
func (k *keeper) tune(d *database) {
	place := k.place()
	edge, wanted := place.IsEdge(), place.Siblings()
	if edge {
		wanted = nil
		if home := place.Home(); home != nil {
			wanted = append(wanted, home)
		}
	}
	for link, s := range d.sources {
		if s.isHome != edge || !slices.Contains(wanted, link) {
			s.Close()
			delete(d.sources, link)
		}
	}
	for _, link := range wanted {
		if d.sources[link] == nil {
			d.subscribe(link, edge)
		}
	}
	switch {
	case edge && len(wanted) == 0 && (!d.relying || d.home.Load() != nil):
		d.rely(nil, &withoutHome)
	case !edge && d.relying:
		d.rely(nil, nil)
	}
}

func (d *database) subscribe(link *peer.Link, isHome bool) {
	var direct *feed.Outbox
	if isHome {
		direct = d.direct
	}
	s := &source{database: d, link: link, isHome: isHome}
	s.Subscription = feed.NewSubscription(d.life, link, d.services.project.id, d.name, direct)
	if d.sources[link] = s; isHome {
		d.rely(s.Subscription, &awaitingHome)
	}
	go s.Run(s)
}

// rely changes whose word the cache and the catalog go by.
func (d *database) rely(home *feed.Subscription, standing *cache.Standing) {
	d.home.Store(home)
	d.Cache.Evict(nil, true)
	d.Cache.Rely(standing)
	if d.relying = standing != nil; home == nil {
		d.Catalog.Rely(nil)
	} else {
		d.Catalog.Rely(home)
	}
}

// Greeted drops what may have changed unheard. An edge cannot tell, and L2 may hold
// entries of any age. A sibling usually can.
func (s *source) Greeted(g feed.Greeting) {
	d, p := s.database, s.database.services.project
	s.sharesL2 = !s.isHome && g.HasL2 && s.link.Region() == p.mesh.Region()
	switch {
	case s.isHome:
		d.Cache.Invalidate(nil, true)
		p.ref.Send(homeGreeted{s})
	case g.QuietFor < time.Since(d.opened), p.hasL2() && !s.sharesL2:
		s.Changed(feed.Everything)
	}
}

func (s *source) Changed(c feed.Change) {
	d := s.database
	if s.sharesL2 {
		d.apply(c, d.Cache.Evict)
	} else {
		d.apply(c, d.Cache.Invalidate)
	}
	d.tellEdges(c)
}

func (s *source) Stands(standing cache.Standing) {
	s.database.services.project.ref.Send(homeStands{s, standing})
}

func (s *source) Ended() {
	if !s.isHome && s.database.life.Err() == nil {
		s.Changed(feed.Everything) // its last commits may be lost
	}
	s.database.services.project.ref.Send(sourceEnded{s})
}

func (s *source) current() bool {
	return s.database.life.Err() == nil && s.database.sources[s.link] == s
}

// handleSource reports whether the message was about a subscription.
func (k *keeper) handleSource(message any) bool {
	switch m := message.(type) {
	case homeGreeted:
		if d := m.source.database; m.source.current() {
			if d.hadHome {
				d.services.auth.Forget() // the home node may have told us to meanwhile
			}
			d.hadHome = true
		}
	case homeStands:
		if m.source.current() {
			m.source.database.stand(m.standing)
		}
	case sourceEnded:
		k.sourceEnded(m.source)
	case resubscribe:
		if s := m.source; s.current() {
			delete(s.database.sources, s.link)
			k.tune(s.database)
		}
	default:
		return false
	}
	return true
}

func (d *database) stand(standing cache.Standing) {
	if d.Cache.Bypass() != "" {
		d.Cache.Invalidate(nil, true) // the home node did not hear every write meanwhile
	}
	d.Cache.Rely(&standing)
}

func (k *keeper) sourceEnded(s *source) {
	if !s.isHome && s.link.Ended() {
		k.sleeper.used(time.Now()) // it may be cut off, and go on using the database
	}
	if !s.current() {
		return
	}
	if s.isHome {
		s.database.rely(s.Subscription, &withoutHome)
	}
	k.ref.After(resubscribeAfter, resubscribe{s})
}

// settleWithHome purges the project everywhere once a home node is back, if the database
// was closed before that heard of its direct commits.
func (d *database) settleWithHome() {
	if home := d.home.Load(); home != nil {
		<-home.Done()
	}
	if d.direct.Take().Empty() {
		return
	}
	p, edge := d.services.project, d.services.edge
	for edge.Place().IsEdge() {
		if home := edge.Place().Home(); home != nil {
			if _, err := relay.Purge.Call(context.Background(), home, p.id, relay.Purging{Forward: true}); err == nil {
				return
			}
		}
		select {
		case <-p.done:
			return
		case <-time.After(resubscribeAfter):
		}
	}
}
