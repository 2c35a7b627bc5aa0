package config

import (
	"reflect"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config/internal/tree"
)

// decoder fills settings from one document, and collects its faults.
type decoder struct {
	name     string // of the file; "" for the API, whose messages have no line
	document []byte
	root     reflect.Type
	// local is set for the operator's own file. Only that may reach the
	// daemon's environment, files and commands.
	local    bool
	dir      string // what relative paths start from
	problems []problem
}

// defaulter is a table with defaults that is made only when the document has it.
type defaulter interface{ setDefaults() }

// checker is a table whose settings depend on each other.
type checker interface{ check(*decoder, place) }

func (d *decoder) table(p place, out reflect.Value) {
	if p.Kind != tree.Table {
		d.fail(p, "expected a table, found %s", p.Kind)
		return
	}
	if table, ok := out.Addr().Interface().(defaulter); ok {
		table.setDefaults()
	}
	before := len(d.problems)
	for _, member := range p.Items {
		d.member(p, place{member, join(p.path, member.Key)}, out)
	}
	// Checks of a half-read table would only repeat its faults in other words.
	if table, ok := out.Addr().Interface().(checker); ok && len(d.problems) == before {
		table.check(d, p)
	}
}

func (d *decoder) member(table, p place, out reflect.Value) {
	fields := tables[out.Type()]
	stem, twin := strings.CutSuffix(p.Key, twinSuffix)
	i := slices.IndexFunc(fields, func(f field) bool { return f.key == p.Key || twin && f.key == stem && f.hasTwin() })
	if i < 0 {
		d.unknown(p, out.Type())
		return
	}
	switch f := &fields[i]; {
	case !d.local && (f.is("local") || f.key != p.Key):
		d.fail(p, "only the settings file may set this, because it reaches the daemon's own machine")
	case f.key == p.Key:
		d.value(p, f, out.Field(f.index))
	case table.Get(f.key) != nil:
		d.fail(p, "%s is given too; keep one of them", f.key)
	default:
		d.twin(p, f, out.Field(f.index))
	}
}

func (d *decoder) value(p place, f *field, out reflect.Value) {
	switch t := out.Type(); {
	case t == targetType || t == prefixType:
		d.scalar(p, f, out)
	case t.Kind() == reflect.Pointer:
		out.Set(reflect.New(t.Elem()))
		d.table(p, out.Elem())
	case t.Kind() == reflect.Struct:
		d.table(p, out)
	case t.Kind() == reflect.Slice:
		d.list(p, f, out)
	case t.Kind() == reflect.Map:
		d.dictionary(p, f, out)
	default:
		d.scalar(p, f, out)
	}
}

// list takes a lone string for a list of one.
func (d *decoder) list(p place, f *field, out reflect.Value) {
	items := p.Items
	switch ofTables := tableIn(f.typ) != nil; {
	case p.Kind == tree.List:
	case f.is("command"):
		d.fail(p, `expected a list of arguments such as ["pg_ctl", "start"]; no shell splits the command`)
		return
	case ofTables && d.local:
		d.fail(p, "expected a list of tables; begin each with [[%s]]", p.path)
		return
	case ofTables || p.Kind != tree.String:
		d.fail(p, "expected a list, found %s", p.Kind)
		return
	default:
		items = []*tree.Value{p.Value}
	}
	out.SetZero()
	if len(items) > 0 {
		out.Set(reflect.MakeSlice(out.Type(), len(items), len(items)))
	}
	for i, item := range items {
		d.value(place{item, p.path}, f, out.Index(i))
	}
}

// dictionary fills a table whose keys the user chooses.
func (d *decoder) dictionary(p place, f *field, out reflect.Value) {
	if p.Kind != tree.Table {
		d.fail(p, "expected a table, found %s", p.Kind)
		return
	}
	out.Set(reflect.MakeMapWithSize(out.Type(), len(p.Items)))
	for _, member := range p.Items {
		inner := place{member, join(p.path, member.Key)}
		if tableIn(f.typ) != nil && member.Kind != tree.Table {
			d.fail(inner, "expected a table; each project has a header of its own, [%s.ID]", p.path)
			continue
		}
		item := reflect.New(out.Type().Elem()).Elem()
		d.value(inner, f, item)
		out.SetMapIndex(reflect.ValueOf(member.Key), item)
	}
}
