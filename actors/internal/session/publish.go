package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/session/inband"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// commit is what the traced requests change if they commit. It borrows the traces.
func (s *session) commit() inband.Commit {
	t := &s.link.traces
	// Somebody's DDL may have given a table a trigger after we judged the write.
	return inband.Commit{Tables: t.written, All: t.wroteAll || t.epoch != s.database.Catalog.Epoch(), DDL: t.ddl}
}

// publish tells the catalog, the cache and the replicas' rotation of a commit. It
// runs before the client hears of that commit.
func (s *session) publish() {
	t := &s.link.traces
	if t.committed && t.wrote() {
		s.published(s.commit())
		if t.traits&sqlscan.Rights != 0 {
			s.tellProject(RightsChanged)
		}
		if t.traits&sqlscan.Defaults != 0 {
			s.tellProject(DefaultsChanged)
		}
	}
	t.committed = false
}

func (s *session) tellProject(e GlobalEvent) {
	if s.project.Global != nil && !s.server.relayed() {
		s.project.Global(e)
	}
}

// shareCommit tells an edge of a commit, ahead of the message that announces it.
func (s *session) shareCommit() {
	if t := &s.link.traces; t.committed && t.wrote() && s.atHome() {
		s.work.out = s.commit().Append(s.work.out)
	}
}

func (id *identity) published(c inband.Commit) {
	id.changed(c)
	if committed := id.database.Committed; committed != nil {
		committed(c.Tables, c.All, c.DDL)
	}
}

// changed tells this node's own actors of a commit.
func (id *identity) changed(c inband.Commit) {
	if c.DDL {
		id.database.Catalog.Forget()
	}
	// A fill that begins after the invalidation must already avoid stale replicas.
	id.project.Replicas.Load().Wrote(c.Tables, c.All)
	id.database.Cache.Invalidate(c.Tables, c.All)
}
