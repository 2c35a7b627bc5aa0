package generated

import (
	"maps"
	"slices"
	"strings"
)

// pins are the reasons for which a client may keep its server between transactions.
type pins uint

const (
	tempTable pins = 1 << iota
	tempShadow
	advisoryLock
	heldCursor
	sqlPrepare
	procedural
	sequence
)

var pinnedBy = map[string]pins{
	"TEMP TABLE tmp":       tempTable,
	"TEMP TABLE t(":        tempShadow,
	"pg_try_advisory_lock": advisoryLock,
	"take_lock(":           advisoryLock,
	"WITH HOLD":            heldCursor,
	"PREPARE ":             sqlPrepare,
	"DO $$":                procedural,
	"set_tenant(":          procedural,
	"pg_temp.tmp":          tempTable,
	"CALL ":                procedural,
	"pg_settings":          procedural,
	"morph(":               procedural,
	"currval(":             sequence,
}

// releasedBy lists what provably ends a pin, when it succeeds alone and outside a
// transaction. A proxy that keeps the pin starves another client, which shows.
var releasedBy = map[string]pins{
	"DROP TABLE IF EXISTS tmp":        tempTable,
	"DISCARD TEMP":                    tempTable | tempShadow,
	"SELECT pg_advisory_unlock_all()": advisoryLock,
	"CLOSE ALL":                       heldCursor,
	"DEALLOCATE ALL":                  sqlPrepare,
	"DISCARD ALL":                     ^sequence,
}

// batch is how far a client is in a batch of the extended protocol.
type batch int

const (
	closed   batch = iota
	open           // not yet ended by a Sync
	skipping       // open, and PostgreSQL ignores all but Sync
)

// standing is what the referee knows of one client.
type standing struct {
	status byte // of its last ReadyForQuery
	batch  batch
	pins   pins
	latent pins // in statements that it has prepared and may run again

	alone     bool // its transaction may hold a lock that stops every other client
	notifies  bool // it has a statement that notifies
	advisory  bool // it has used advisory locks
	overheard bool // another client may have notified during its transaction
}

func (me *standing) busy() bool { return me.status != 'I' || me.batch != closed }

// A referee follows a conversation on PostgreSQL itself, and rules out the steps
// whose outcome would depend on timing: waiting for a lock or a server, or racing
// with the end of a backend.
type referee struct {
	pool        int
	sessionMode bool
	clients     map[string]*standing
	locksInFlux bool // a client that may have held advisory locks has left
}

func (r *referee) holds(s *standing) bool { return r.sessionMode || s.busy() || s.pins != 0 }

func (r *referee) others(name string, test func(*standing) bool) (count int) {
	for other, s := range r.clients {
		if other != name && test(s) {
			count++
		}
	}
	return count
}

func (s step) changesSchema() bool {
	return s.mentions("ALTER ", "public.u", "OR REPLACE", "GRANT ", "REVOKE ", "TRUNCATE public")
}

func (s step) usesAdvisoryLocks() bool { return s.mentions("pg_try_advisory", "take_lock(") }

func (r *referee) allows(s step) bool {
	me := r.clients[s.client]
	switch {
	case s.form == leave:
		return me != nil && (!me.advisory || r.others(s.client, func(o *standing) bool { return o.advisory }) == 0)
	case s.form == connect:
		refused := s.mentions("user=other") && s.mentions("role=reader")
		return me == nil && !refused && (!r.sessionMode || len(r.clients) < r.pool)
	case len(s.parts) == 0 || r.others(s.client, r.holds) >= r.pool:
		return false
	case r.others(s.client, func(o *standing) bool { return o.alone }) > 0:
		return false
	case s.changesSchema() && r.others(s.client, (*standing).busy) > 0:
		return false
	case s.usesAdvisoryLocks() && r.locksInFlux:
		return false
	case me == nil:
		return true
	case s.mentions("LISTEN ") && me.overheard:
		return false // PostgreSQL may then deliver notifications from before the LISTEN
	}
	return me.batch == closed || s.form == pipeline || s.form == flushed && me.batch == open
}

func (r *referee) isOpen(name string) bool {
	me := r.clients[name]
	return me != nil && me.batch != closed
}

// observe takes note of a step and of PostgreSQL's answer.
func (r *referee) observe(s step, seen []string) {
	me := r.clients[s.client]
	if me == nil {
		me = &standing{status: 'I'}
		r.clients[s.client] = me
	}
	if s.form == leave {
		r.locksInFlux = r.locksInFlux || me.advisory
		delete(r.clients, s.client)
		return
	}
	failed := slices.ContainsFunc(seen, func(message string) bool { return message[0] == 'E' })
	me.notePins(s, failed)
	me.noteProgress(s, seen, failed)
	me.advisory = me.advisory || s.usesAdvisoryLocks()
	me.notifies = me.notifies || s.mentions("NOTIFY ", "pg_notify(")
	me.alone = me.busy() && (me.alone || s.changesSchema() || s.mentions("LISTEN "))
	for _, other := range r.clients {
		other.overheard = other.busy() && (other.overheard || other != me && me.notifies)
	}
}

func (me *standing) notePins(s step, failed bool) {
	if s.form == simple && len(s.parts) == 1 && !failed && !me.busy() && releasedBy[s.parts[0]] != 0 {
		me.pins &^= releasedBy[s.parts[0]]
		return
	}
	for text, pin := range pinnedBy {
		if !s.mentions(text) {
			continue
		}
		me.pins |= pin
		if s.form != simple || s.mentions("PREPARE ") {
			me.latent |= pin
		}
	}
	if s.form != simple || s.mentions("EXECUTE ") {
		me.pins |= me.latent
	}
}

func (me *standing) noteProgress(s step, seen []string, failed bool) {
	switch {
	case s.form != flushed:
		me.batch = closed
	case failed:
		me.batch = skipping
	default:
		me.batch = open
	}
	for _, message := range seen {
		if strings.HasPrefix(message, "Z ") {
			me.status = message[2]
		}
	}
}

// closing returns the steps that end the open batches, so that the last query on
// each client is answered. A client that must be alone goes first.
func (r *referee) closing() []step {
	var steps []step
	for _, name := range slices.Sorted(maps.Keys(r.clients)) {
		if me := r.clients[name]; me.alone {
			steps = slices.Insert(steps, 0, step{name, pipeline, []string{"Q ROLLBACK"}})
		} else if me.batch != closed {
			steps = append(steps, step{name, pipeline, []string{"S"}})
		}
	}
	return steps
}
