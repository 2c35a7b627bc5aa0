package sqlscan

// Name is a name that may stand for something in the catalog.
type Name struct {
	Text  []byte // without its schema, decoded and folded as PostgreSQL would
	Roles Roles
	key   uint64
}

// Roles is the set of ways in which a text uses a name.
type Roles uint16

// The roles.
const (
	Relation  Roles = 1 << iota // read as a table or view
	Inserted                    // the target of INSERT, MERGE or COPY
	Updated                     // the target of UPDATE, MERGE or ON CONFLICT
	Deleted                     // the target of DELETE or MERGE
	Truncated                   // the target of TRUNCATE or REFRESH
	Function                    // called
	Attribute                   // follows a dot, where t.f may mean f(t)
	Operator
	Type     // cast to
	Declared // given to a WITH query
	System   // qualified by information_schema or pg_catalog
	Stored   // called by a function, trigger, view, rule or policy that the text creates
	Guessed  // it may well be something else, so it need not exist

	written = Inserted | Updated | Deleted | Truncated
)

func (r Roles) String() string {
	return bitNames(uint16(r), "Relation Inserted Updated Deleted Truncated Function Attribute Operator Type Declared System Stored Guessed")
}

// searchedNames is how many names are searched in order before they get an index.
const searchedNames = 16

type qualified struct{ schema, name token }

// qualifiedName consumes a.b.c. The name is of kind end if there is none.
func (p *parser) qualifiedName() (q qualified) {
	for p.tok.isName() {
		q.schema, q.name = q.name, p.tok
		p.advance()
		if p.tok.kind != dot || !p.ahead.isName() {
			break
		}
		p.advance()
	}
	return q
}

// name consumes a name, whose role is expect unless what follows says otherwise.
func (p *parser) name(expect Roles) {
	if expect == 0 && p.ahead.kind != dot && p.ahead.kind != opening && p.ahead.kind != text && p.prev.kind != dot {
		p.column(p.tok) // or a label
		p.advance()
		return
	}
	before := p.prev
	q := p.qualifiedName()
	if expect == Declared {
		p.mention(q, Declared)
	}
	switch {
	case expect&written != 0:
		p.write(q, expect)
	case expect == Type, expect == 0 && p.tok.kind == text: // a cast, or: type 'literal'
		if q.name.keyword != kwBuiltinType {
			p.mention(q, Type)
		}
	case p.tok.kind == opening && p.src[p.tok.start] == '(':
		p.call(q, before, expect == Declared)
	case expect == Relation && p.tok.keyword == kwFrom && p.is(q.name, "rows"):
	case expect == Relation:
		p.statement.hasSettings = p.statement.hasSettings || p.is(q.name, "pg_settings")
		p.mention(q, Relation)
	case before.kind == dot: // (x).f may mean f(x), whatever the type of x
		p.effect(builtinEffects[p.hashOf(q.name)])
		p.mention(q, Function|Guessed)
	case q.schema.kind != end:
		p.column(q.name)
		p.mention(q, Attribute)
	}
}

var ctidHash, xmaxHash = hashBytes([]byte("ctid")), hashBytes([]byte("xmax"))

// column notes the system columns that change without a write: by VACUUM FULL, or by a lock.
func (p *parser) column(t token) {
	if t.hash == ctidHash || t.hash == xmaxHash {
		p.trait(Introspects)
	}
}

func (p *parser) write(q qualified, how Roles) {
	p.trait(Writes)
	if how == Updated && string(p.glimpse(q.name)) == "pg_settings" {
		p.setting(Setting{})
	}
	p.statement.target = p.mention(q, how) + 1
}

// alsoWrite adds a role to the table that the statement writes.
func (p *parser) alsoWrite(how Roles) {
	if target := p.statement.target; target > 0 && p.out.Names[target-1].Roles&(Inserted|Updated) != 0 {
		p.out.Names[target-1].Roles |= how
	}
}

// hashOf is equal for the quoted and unquoted spellings of a name.
func (p *parser) hashOf(t token) uint64 {
	if t.kind == word {
		return t.hash
	}
	return hashBytes(p.glimpse(t))
}

// mention notes a name, and returns its index or -1.
func (p *parser) mention(q qualified, roles Roles) int {
	switch {
	case q.name.kind == end, p.inert && (!p.callable || roles&Function == 0):
		return -1
	case p.inert:
		roles = Stored | Guessed
	case p.nesting > 0 || p.statement.context == inDefinition:
		roles |= Guessed
	}
	if q.schema.kind != end {
		if schema := p.glimpse(q.schema); string(schema) == "information_schema" || string(schema) == "pg_catalog" {
			roles |= System
		}
	}
	i := p.out.slot(p.hashOf(q.name), roles)
	if i >= 0 && p.out.Names[i].Text == nil {
		if raw := p.raw(q.name); q.name.folded && len(raw) <= maxIdentifier {
			p.out.Names[i].Text = raw
		} else {
			p.out.Names[i].Text = p.value(q.name)
		}
	}
	return i
}

func (p *parser) mentionOperator() {
	switch raw := p.raw(p.tok); {
	case p.inert, p.atSign(), string(raw) == "=>", string(raw) == ":=":
	case string(raw) == "*" && p.prev.kind != closing && (p.ahead.keyword == kwFrom || p.ahead.kind > opening):
		// All columns. An operator would have an operand after it.
	case string(raw) == "!=":
		p.mentionText("<>", Operator)
	default:
		if i := p.out.slot(hashBytes(raw), Operator); i >= 0 {
			p.out.Names[i].Text = raw
		}
	}
}

// mentionText notes a name that the text implies.
func (p *parser) mentionText(name string, roles Roles) {
	if p.inert {
		return
	}
	s := p.out
	if i := s.slot(hashBytes([]byte(name)), roles); i >= 0 && s.Names[i].Text == nil {
		s.text = append(s.text, name...)
		s.Names[i].Text = s.textFrom(len(s.text) - len(name))
	}
}

// slot finds or adds the entry for a name and gives it roles. A guess has an
// entry of its own. It returns -1 if there is no room.
func (s *Scan) slot(hash uint64, roles Roles) int {
	key := hash + uint64(roles&(Guessed|System))
	i := s.find(key)
	switch {
	case i >= 0:
		s.Names[i].Roles |= roles
		return i
	case len(s.Names) == maxNames:
		s.Traits |= Dynamic
		return -1
	}
	s.Names = append(s.Names, Name{Roles: roles, key: key})
	if len(s.Names) > searchedNames {
		if s.nameIndex == nil {
			s.nameIndex = make(map[uint64]int)
		}
		s.nameIndex[key] = len(s.Names) - 1
	}
	return len(s.Names) - 1
}

func (s *Scan) find(key uint64) int {
	for i := range min(len(s.Names), searchedNames) {
		if s.Names[i].key == key {
			return i
		}
	}
	if len(s.Names) > searchedNames {
		if i, ok := s.nameIndex[key]; ok {
			return i
		}
	}
	return -1
}
