package facts

import (
	"maps"
	"reflect"
	"slices"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// patience is how often a name that a statement needs may be found missing
// before that is believed. Until then it may be about to be created.
const patience = 8

// Store holds the facts that were fetched since the catalog last changed. The
// zero value is empty.
type Store struct {
	facts  map[Key]*fact
	misses map[Key]int
}

// Len returns the number of keys held.
func (s *Store) Len() int { return len(s.facts) + len(s.misses) }

// Keys returns every key that a walk may have relied on. A key may come twice.
func (s *Store) Keys() []Key {
	return slices.AppendSeq(slices.Collect(maps.Keys(s.facts)), maps.Keys(s.misses))
}

// Add takes in a batch, and reports whether it contradicts what was known.
func (s *Store) Add(b Batch) (changed bool) {
	if s.facts == nil {
		s.facts, s.misses = map[Key]*fact{}, map[Key]int{}
	}
	for k, f := range b.facts {
		if old := s.facts[k]; old != nil {
			changed = changed || !reflect.DeepEqual(old, f)
		} else if s.misses[k] > 0 {
			changed = changed || f.exists
		}
		s.facts[k] = f
	}
	return changed
}

// Outcome is the result of a walk.
type Outcome struct {
	Findings
	Wanted  []Key // the findings are incomplete until these are fetched
	Missing []Key // needed but not found, so the findings allow for anything, and must not be kept
}

// Walk gathers what a statement and all that it reaches may do.
func (s *Store) Walk(statement *Part) Outcome {
	var o Outcome
	o.add(&statement.Findings)
	if len(statement.stored) > 0 {
		// Its transaction may run what it defines before we can see the definition.
		later := s.Walk(&Part{edges: statement.stored})
		o.add(&Findings{Effects: later.Effects & unseenEffects, Settings: later.Settings})
		o.Wanted = later.Wanted
	}
	seen := map[edge]bool{}
	for todo := slices.Clone(statement.edges); len(todo) > 0; {
		e := todo[len(todo)-1]
		if todo = todo[:len(todo)-1]; seen[e] {
			continue
		}
		seen[e] = true
		switch f := s.facts[e.to]; {
		case f == nil:
			o.Wanted = append(o.Wanted, e.to)
		case !f.exists:
			o.addAbsent(e)
			if e.needed && s.misses[e.to] < patience {
				o.Missing = append(o.Missing, e.to)
			}
		case f.parts[e.use] != nil:
			o.add(&f.parts[e.use].Findings)
			todo = append(todo, f.parts[e.use].edges...)
		}
	}
	o.Settings, o.Reads, o.Writes = distinct(o.Settings), distinct(o.Reads), distinct(o.Writes)
	return o
}

// addAbsent allows for an object that our connection cannot see, but the
// client's may: one made in its open transaction, or a moment from now.
func (f *Findings) addAbsent(e edge) {
	switch {
	case e.to.oid != 0: // dropped between two queries
		f.Flags |= Unknown
	case e.to.class == relation && e.use != evaluate:
		f.Flags |= WritesUnknown
		f.Effects |= sqlscan.AdvancesSequence
	case e.to.class == relation:
		f.Reads = append(f.Reads, sqlscan.TableID(e.to.name))
		if e.needed {
			f.Flags |= Unknown | NeedsPrimary
		}
	case e.needed:
		f.addUnseen()
	}
}

// Retry drops the facts of missing keys, so that the next walk wants them again.
func (s *Store) Retry(missing []Key) {
	for _, k := range missing {
		if s.facts[k] != nil {
			delete(s.facts, k)
			s.misses[k]++
		}
	}
}

func distinct[T string | uint64](list []T) []T {
	slices.Sort(list)
	return slices.Clone(slices.Compact(list))
}
