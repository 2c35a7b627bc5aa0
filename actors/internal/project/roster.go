package project

import (
	"maps"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	maxAccounts  = 10000
	maxDatabases = 1000
	// tidyInterval is about how long an unused pool keeps its servers.
	tidyInterval = 10 * time.Minute
)

type identity struct{ user, database string }

// roster is the users and databases that PostgreSQL has let in. A name that a client merely
// claims never gets here.
type roster struct {
	members   map[identity]*member
	databases map[string]*database
}

type member struct {
	account *account.Account
	seen    bool // since the last tidy
}

func newRoster() roster {
	return roster{members: map[identity]*member{}, databases: map[string]*database{}}
}

func (r *roster) find(who identity) *account.Account {
	m := r.members[who]
	if m == nil {
		return nil
	}
	m.seen = true
	return m.account
}

// full returns the limit that stands in the way of a new member, or nil.
func (r *roster) full(database string) error {
	switch {
	case len(r.members) >= maxAccounts:
		return wire.LimitExceeded("users and databases in use in one project", maxAccounts)
	case len(r.databases) >= maxDatabases && r.databases[database] == nil:
		return wire.LimitExceeded("databases in use in one project", maxDatabases)
	default:
		return nil
	}
}

func (k *keeper) enroll(ctx actor.Context, m proved) admission {
	if m.services != k.services {
		return admission{err: wire.AdminShutdown()}
	}
	r := &k.services.roster
	who := identity{strings.Clone(m.credential.User), strings.Clone(m.database)}
	if a := r.find(who); a != nil {
		return admission{account: a}
	}
	if r.full(who.database) != nil {
		k.dismiss(func(*member) bool { return true })
		k.closeUnusedDatabases()
	}
	if err := r.full(who.database); err != nil {
		return admission{err: err}
	}
	k.database(ctx, who.database)
	r.members[who] = &member{account: account.New(who.user, who.database, m.credential), seen: true}
	return admission{account: r.members[who].account}
}

// tidy forgets the passwords of pools that have run empty, in a project too busy to park.
func (k *keeper) tidy(s *services) {
	if s != k.services {
		return
	}
	s.tidyTimer = k.ref.After(tidyInterval, tidyDue{s})
	if k.config.MinPoolSize == 0 {
		k.dismiss(func(m *member) bool { return !m.seen })
	}
	for _, m := range s.roster.members {
		m.seen = false
	}
}

// dismiss forgets the members that are due and have no client, not even one that is logging in.
func (k *keeper) dismiss(due func(*member) bool) {
	s, present := k.services, map[identity]bool{}
	for _, c := range k.clients {
		present[c.who] = true
	}
	for who, m := range s.roster.members {
		if !present[who] && due(m) {
			delete(s.roster.members, who)
			s.shared.Primary.Forget(m.account)
			s.shared.Replicas.Load().Forget(m.account)
		}
	}
}

func (k *keeper) closeUnusedDatabases() {
	r := &k.services.roster
	unused := maps.Clone(r.databases)
	for who := range r.members {
		delete(unused, who.database)
	}
	for name, d := range unused {
		delete(r.databases, name)
		d.stop()
	}
}
