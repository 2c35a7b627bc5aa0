package facts

import "github.com/pgbeamd/pgbeamd/wire/sqlscan"

// Values of pg_class.relkind and relpersistence.
const (
	foreignTable     = "f"
	materializedView = "m"
	partitionedTable = "p"
	sequence         = "S"
	view             = "v"

	temporary = "t"
	unlogged  = "u"
)

// relationRow is a relation whose fact is being built.
type relationRow struct {
	*fact
	oid                             uint32
	name, kind, persistence, origin string
	partition                       bool
}

func (b *builder) addRelations(rows []row) {
	byName := map[string][]*relationRow{}
	for _, r := range rows {
		if r.tag == "relation" {
			rel := &relationRow{
				fact: b.object(relation, r.oid), oid: r.oid, name: r.subject,
				kind: r.option(0), persistence: r.option(1), partition: r.option(2) == "t", origin: r.option(3),
			}
			rel.describe()
			b.relations[r.oid] = rel
			byName[rel.name] = append(byName[rel.name], rel)
		}
	}
	for name, all := range byName {
		linkNamesakes(b.named(relation, name), all)
	}
}

// linkNamesakes leads from a name to the relations so called.
//
// A temporary one is some other session's, or its client bypasses the cache and
// the replicas anyway. information_schema has everyday names and is on nobody's
// search path. So neither spoils a name that an ordinary relation has too.
func linkNamesakes(name *fact, all []*relationRow) {
	ordinary := false
	for _, rel := range all {
		ordinary = ordinary || rel.origin != "standard" && rel.persistence != temporary
	}
	for _, rel := range all {
		if ordinary && rel.origin == "standard" {
			continue
		}
		if !ordinary && rel.persistence == temporary {
			name.part(evaluate).Flags |= Temporary | NeedsPrimary
		}
		for u := range indirect {
			name.part(u).link(relation, rel.oid, u)
		}
	}
}

func (r *relationRow) describe() {
	id := []uint64{sqlscan.TableID(r.name)}
	r.part(evaluate).Reads, r.part(indirect).Reads = id, id
	var read, write Flags
	switch {
	case r.origin != "user" && r.name == "pg_settings":
		read = Catalog
	case r.origin != "user":
		read, write = Catalog, ChangesCatalog|WritesUnknown
	case r.kind == foreignTable:
		read, write = Foreign, WritesUnknown // the other server may be this one
	case r.persistence == temporary:
	case r.kind == sequence:
		read = Volatile | NeedsPrimary // the log runs ahead of it
	case r.persistence == unlogged:
		read = NeedsPrimary
	}
	r.part(evaluate).Flags |= read
	for _, u := range writeUses {
		p := r.part(u)
		p.Flags, p.Writes = write, id
		if u != truncate {
			p.link(relation, r.oid, evaluate)
		}
	}
}

// add takes in a row about the relation, and reports whether it was one.
func (r *relationRow) add(detail row) bool {
	other := parseOID(detail.subject)
	switch detail.tag {
	case "rule":
		r.addRule(detail.subject, ofTree(detail.text))
	case "policy":
		r.mergeInto(ofTree(detail.text), policyUses[detail.subject]...)
	case "child":
		r.addChild(other)
	case "parent":
		// An invalidation from outside may name the parent alone.
		r.part(evaluate).link(relation, other, indirect)
		r.part(indirect).link(relation, other, indirect)
	case "referrer":
		r.addReferrer(other, detail.option(0), detail.option(1))
	case "trigger":
		r.addTrigger(other, parseOID(detail.options), ofTree(detail.text))
	case "default":
		r.mergeInto(ofTree(detail.text), insert)
	case "check":
		r.mergeInto(ofTree(detail.text), insert, update)
	case "column":
		r.addColumn(other, detail.options != "")
	default:
		return false
	}
	return true
}

// The uses that pg_policy.polcmd and pg_rewrite.ev_type stand for.
var (
	policyUses = map[string][]use{"*": {evaluate}, "r": {evaluate}, "a": {insert}, "w": {update}, "d": {remove}}
	ruleUses   = map[string][]use{"2": {update}, "3": {insert}, "4": {remove}}
)

func (r *relationRow) mergeInto(p *Part, list ...use) {
	for _, u := range list {
		r.part(u).merge(p)
	}
}

func (r *relationRow) addRule(event string, action *Part) {
	switch {
	case ruleUses[event] != nil:
		r.mergeInto(action, ruleUses[event]...)
	case r.kind == materializedView:
		r.mergeInto(action, truncate) // only REFRESH runs its query
	case r.kind == view:
		r.mergeInto(action, evaluate)
		for _, u := range writeUses { // it may be updatable
			r.part(u).edges = append(r.part(u).edges, relationsAs(action, u)...)
		}
	}
}

func (r *relationRow) addChild(child uint32) {
	for u := range indirect {
		if u != insert || r.kind == partitionedTable {
			r.part(u).link(relation, child, u)
		}
	}
	if r.kind == partitionedTable {
		r.part(update).link(relation, child, remove) // a row may move out
	}
}

// addReferrer follows a foreign key backwards, given its confupdtype and confdeltype.
func (r *relationRow) addReferrer(referrer uint32, onUpdate, onDelete string) {
	r.part(truncate).link(relation, referrer, truncate)
	for u, action := range map[use]string{update: onUpdate, remove: onDelete} {
		switch action {
		case "c": // CASCADE
			r.part(u).link(relation, referrer, u)
		case "d": // SET DEFAULT
			r.part(u).link(relation, referrer, insert)
			fallthrough
		case "n": // SET NULL
			r.part(u).link(relation, referrer, update)
		}
	}
}

// triggerBits holds the bit of pg_trigger.tgtype for each use.
var triggerBits = map[use]uint32{insert: 1 << 2, remove: 1 << 3, update: 1 << 4, truncate: 1 << 5}

func (r *relationRow) addTrigger(fn, events uint32, condition *Part) {
	condition.link(function, fn, evaluate)
	if r.partition && events&triggerBits[insert] != 0 {
		events |= triggerBits[update] // a row may move in
	}
	for u, bit := range triggerBits {
		if events&bit != 0 {
			r.mergeInto(condition, u)
		}
	}
}

func (r *relationRow) addColumn(columnType uint32, identity bool) {
	if identity {
		r.part(insert).Effects |= sqlscan.AdvancesSequence
	}
	if columnType >= firstUserOID {
		r.part(evaluate).link(dataType, columnType, evaluate)
		r.part(insert).link(dataType, columnType, insert)
		r.part(update).link(dataType, columnType, insert)
	}
}
