package project

import (
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/relay/feed"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
)

// vacateAgain is how long after a first try the project looks again for databases that
// nobody uses. A client that has just closed may not have been counted out yet, and
// PostgreSQL waits five seconds for the last connection to go.
const vacateAgain = 500 * time.Millisecond

// globalEvent is a session's word about roles or databases.
type globalEvent struct {
	services *services
	event    session.GlobalEvent
	again    bool
}

// tellGlobal is session.Project.Global. The project hears it before any later login.
func (s *services) tellGlobal(e session.GlobalEvent) {
	s.project.ref.Send(globalEvent{services: s, event: e})
}

func (k *keeper) actGlobally(m globalEvent) {
	s := m.services
	if s != k.services {
		return
	}
	switch m.event {
	case session.DatabaseWanted:
		k.dismiss(func(*member) bool { return true })
		k.closeUnusedDatabases()
		if !m.again {
			k.ref.After(vacateAgain, globalEvent{s, m.event, true})
		}
	case session.DefaultsChanged:
		k.reconnect() // a backend reads the defaults of its role and database only once
	case session.RightsChanged:
		s.auth.Forget()
		for _, d := range s.roster.databases {
			d.Catalog.Forget()
			d.Cache.Invalidate(nil, true)
			d.tellEdges(feed.Change{All: true, DDL: true, Logins: true})
		}
	}
}
