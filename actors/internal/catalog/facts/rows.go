package facts

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// row is one row of a Query. What its columns hold depends on its tag.
type row struct {
	tag     string
	oid     uint32
	subject string // a name, another OID or an event
	options string // words, separated by spaces
	text    string // a node tree or source code
}

// option returns the i-th word of the row's options.
func (r row) option(i int) string {
	if words := strings.Fields(r.options); i < len(words) {
		return words[i]
	}
	return ""
}

// Batch is what one Query found out.
type Batch struct{ facts map[Key]*fact }

// builder gathers the facts of a Batch.
type builder struct {
	Batch
	asked     map[Key]bool
	relations map[uint32]*relationRow
}

// Parse makes facts of the rows of Query(keys). Every key gets one, if only
// that it does not exist.
func Parse(keys []Key, result [][][]byte) (Batch, error) {
	rows := make([]row, len(result))
	for i, r := range result {
		if len(r) != 5 {
			return Batch{}, fmt.Errorf("a catalog query returned a row of %d columns", len(r))
		}
		rows[i] = row{string(r[0]), parseOID(string(r[1])), string(r[2]), string(r[3]), string(r[4])}
	}
	// Equal catalogs must give equal facts, in whatever order the rows came.
	slices.SortFunc(rows, func(a, b row) int {
		return cmp.Or(cmp.Compare(a.oid, b.oid), cmp.Compare(a.tag, b.tag), cmp.Compare(a.subject, b.subject),
			cmp.Compare(a.options, b.options), cmp.Compare(a.text, b.text))
	})
	b := builder{Batch{map[Key]*fact{}}, map[Key]bool{}, map[uint32]*relationRow{}}
	for _, k := range keys {
		b.facts[k], b.asked[k] = new(fact), true
	}
	b.addRelations(rows)
	for _, r := range rows {
		if rel := b.relations[r.oid]; rel == nil || !rel.add(r) {
			b.addRoutine(r)
		}
	}
	return b.Batch, nil
}

// object returns the fact of an object that exists.
func (b *builder) object(c class, oid uint32) *fact {
	k := Key{class: c, oid: oid}
	if b.facts[k] == nil {
		b.facts[k] = new(fact)
	}
	b.facts[k].exists = true
	return b.facts[k]
}

// named returns the fact of a name that exists. Only a name that was asked for
// has all its rows in the batch, so any other gets a fact that is thrown away.
func (b *builder) named(c class, name string) *fact {
	k := Key{class: c, name: name}
	if !b.asked[k] {
		return new(fact)
	}
	b.facts[k].exists = true
	return b.facts[k]
}
