package facts

import "github.com/pgbeamd/pgbeamd/wire/sqlscan"

// OfStatement returns the Part for a client's text, which borrows nothing from
// s. It leaves out the text's own Effects, because its shape does not decide them.
func OfStatement(s *sqlscan.Scan) *Part {
	p := &Part{Findings: OfTraits(s.Traits)}
	p.linkNames(s.Names)
	for _, n := range s.Names {
		if n.Roles&sqlscan.Stored != 0 {
			p.stored = append(p.stored, edge{to: Key{class: function, name: string(n.Text)}})
		}
	}
	return p
}

// OfTraits returns the findings for a client's text, its names aside.
func OfTraits(t sqlscan.Traits) Findings {
	f := ofCode(t)
	if t&sqlscan.Reads == 0 {
		f.Flags |= Utility
	}
	return f
}

func ofCode(t sqlscan.Traits) (f Findings) {
	for trait, flags := range map[sqlscan.Traits]Flags{
		sqlscan.Writes:      Writes,
		sqlscan.Locks:       Locks,
		sqlscan.DDL:         ChangesCatalog | WritesUnknown,
		sqlscan.Clock:       Clock,
		sqlscan.Introspects: Catalog,
		sqlscan.Deallocates: Deallocates,
	} {
		if t&trait != 0 {
			f.Flags |= flags
		}
	}
	if t&sqlscan.Dynamic != 0 {
		f.addUnseen()
	}
	return f
}

// ofSource returns the Part for the source of an SQL or PL/pgSQL function.
func ofSource(source string) *Part {
	var s sqlscan.Scan
	s.ReadBody([]byte(source), sqlscan.Dialect{})
	p := &Part{Findings: ofCode(s.Traits)}
	if p.Flags&Writes != 0 {
		p.Flags |= WritesUnknown
	}
	p.Effects |= s.Effects
	for _, setting := range s.Settings {
		p.Settings = append(p.Settings, string(setting.Name))
	}
	p.linkNames(s.Names)
	return p
}

var roleEdges = []struct {
	role  sqlscan.Roles
	class class
	use   use
}{
	{sqlscan.Relation, relation, evaluate},
	{sqlscan.Inserted, relation, insert},
	{sqlscan.Updated, relation, update},
	{sqlscan.Deleted, relation, remove},
	{sqlscan.Truncated, relation, truncate},
	{sqlscan.Function, function, evaluate},
	{sqlscan.Attribute, function, indirect},
	{sqlscan.Operator, operator, evaluate},
	{sqlscan.Type, dataType, insert},
}

func (p *Part) linkNames(names []sqlscan.Name) {
	for _, n := range names {
		name := string(n.Text)
		if n.Roles&sqlscan.System != 0 && n.Roles&sqlscan.Relation != 0 {
			p.Flags |= Catalog
			n.Roles &^= sqlscan.Relation
		}
		for _, r := range roleEdges {
			if n.Roles&r.role == 0 {
				continue
			}
			optional := n.Roles&sqlscan.Guessed != 0 || r.class > function || r.use == indirect ||
				r.role == sqlscan.Relation && n.Roles&sqlscan.Declared != 0
			p.edges = append(p.edges, edge{Key{class: r.class, name: name}, r.use, !optional})
		}
	}
}
