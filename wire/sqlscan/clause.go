package sqlscan

// clause is the part of a query that the parser is in, at one depth of
// parentheses. It decides whether a name may be a table.
type clause uint8

const (
	expressions clause = iota
	fromList           // a table follows each comma
	withList           // the name of a query follows each comma
	afterTarget        // USING brings more tables
	arguments          // FROM brings no table
	castOperand        // a type follows AS
)

// clauses reads the rest of a statement, and notes the names in it.
func (p *parser) clauses() {
	st := &p.statement
	for !p.done() && (!st.context.procedural() || !p.atBlockWord()) {
		p.step()
	}
	if st.setsColumn && !st.hasSettings {
		p.effect(Opaque)
	}
	p.out.clauses = p.out.clauses[:len(p.out.clauses)-min(st.depth, len(p.out.clauses))]
}

// step consumes at least one token.
func (p *parser) step() {
	st := &p.statement
	expect := st.expect
	st.expect = 0
	switch p.tok.kind {
	case word, quoted:
		if p.tok.keyword == notKeyword || !p.keyword(expect) {
			p.name(expect)
			return
		}
	case opening:
		p.open(expect)
	case closing:
		p.close()
	case comma:
		switch st.clause {
		case fromList, afterTarget:
			st.clause, st.expect = fromList, Relation
		case withList:
			st.expect = Declared
		}
	case typecast:
		st.expect = Type
	case operator:
		p.mentionOperator()
	case semicolon: // between the actions of a rule
		st.clause = expressions
	}
	p.advance()
}

func (p *parser) open(expect Roles) {
	st := &p.statement
	if len(p.out.clauses) == maxParens {
		p.out.giveUp()
	} else {
		p.out.clauses = append(p.out.clauses, st.clause)
	}
	st.depth++
	st.expect = expect & (Relation | written) // FROM (a JOIN b), UPDATE ONLY (t)
	switch p.prev.keyword {
	case kwFromInside:
		st.clause = arguments
	case kwCast:
		st.clause = castOperand
	default:
		st.clause = expressions
	}
}

func (p *parser) close() {
	if n := len(p.out.clauses); p.statement.depth > 0 {
		if p.statement.depth--; n > 0 {
			p.statement.clause, p.out.clauses = p.out.clauses[n-1], p.out.clauses[:n-1]
		}
	}
}

// keyword acts on the current word, and reports false if it may be a name.
func (p *parser) keyword(expect Roles) bool {
	st, k := &p.statement, p.tok.keyword
	if p.prev.keyword == kwAs && expect == 0 && (st.context == inQuery || k == kwAs) {
		p.tok.keyword = notKeyword // a column's label
		return false
	}
	if !k.reserved() {
		return p.unreserved(expect)
	}
	switch k {
	case kwSelect:
		if st.clause = expressions; st.context == inWrapper {
			st.context = inQuery
		}
	case kwAfterFrom, kwDo:
		st.clause = expressions
	case kwCreate:
		if st.context == inWrapper { // EXPLAIN ANALYZE runs it
			p.trait(DDL)
			p.effect(Temp)
		}
	case kwFrom:
		p.from()
	case kwInto:
		p.into()
	case kwJoin, kwTable:
		if k == kwJoin && st.clause != fromList && p.ahead.kind == opening {
			p.mention(qualified{name: p.tok}, Function|Guessed)
		}
		st.expect = Relation
	case kwOnly:
		st.expect = expect
	case kwUsing:
		if st.clause == afterTarget {
			st.clause, st.expect = fromList, Relation
		}
	case kwWith:
		if st.clause == expressions && !p.is(p.ahead, "time") { // not WITH ORDINALITY or WITH TIME ZONE
			st.clause, st.expect = withList, Declared
		}
	default:
		p.expressionWord()
	}
	return true
}

func (p *parser) expressionWord() {
	st := &p.statement
	switch p.tok.keyword {
	case kwAs:
		if st.clause == castOperand {
			st.expect = Type
		}
	case kwDistinct:
		st.comparing = p.prev.keyword == kwIs || p.prev.keyword == kwNot
	case kwDefault:
		p.alsoWrite(Inserted) // UPDATE ... SET c = DEFAULT evaluates what INSERT does
	case kwClock:
		p.trait(Clock)
	case kwCase:
		st.cases++
	case kwEnd:
		st.cases = max(st.cases-1, 0)
	case kwLike:
		p.mentionText("~~", Operator)
	}
}

func (p *parser) unreserved(expect Roles) bool {
	st, k, before := &p.statement, p.tok.keyword, p.prev.keyword
	switch {
	case k == kwRecursive && expect == Declared && p.ahead.keyword != kwAs:
		st.expect = Declared
	case k == kwHold && before == kwWith && st.context != inQuery:
		p.effect(HeldCursor)
	case (k == kwValues || k >= kwBuiltinType) && p.ahead.kind == opening && expect&^Relation == 0 && p.isSyntax():
	case expect != 0 && p.prev.kind != opening:
		return false
	case (k == kwUpdate || k == kwShare) && (before == kwFor || before == kwKey) && !p.opensUpdate():
		p.trait(Locks)
		st.clause = expressions
	case k == kwUpdate:
		return p.update()
	case k == kwInsert || k == kwMerge:
		return p.ahead.keyword == kwInto
	case k == kwDelete:
		return p.ahead.keyword == kwFrom
	case k == kwExecute:
		return p.execute()
	default:
		return false
	}
	return true
}

// opensUpdate reports whether FOR UPDATE is PL/pgSQL's OPEN c FOR UPDATE t SET ... RETURNING.
func (p *parser) opensUpdate() bool {
	a := p.ahead
	return p.statement.context == inProcedure && p.statement.clause == expressions && a.isName() &&
		!a.keyword.reserved() && !p.is(a, "of") && !p.is(a, "nowait") && !p.is(a, "skip")
}

// isSyntax reports whether the current word, before a parenthesis, can be no function of the user's.
func (p *parser) isSyntax() bool {
	return p.tok.keyword != kwBuiltinType || p.prev.keyword == kwAs
}

func (p *parser) update() bool {
	st := &p.statement
	switch before := p.prev.keyword; {
	case p.ahead.keyword == kwSet && (before == kwDo || before == kwThen):
		p.alsoWrite(Updated)
		st.clause = expressions
	case p.ahead.keyword == kwOnly || p.ahead.isName() && !p.ahead.keyword.reserved():
		st.clause, st.expect = expressions, Updated
	default:
		return false
	}
	return true
}

func (p *parser) execute() bool {
	switch c := p.statement.context; {
	case c.procedural():
		p.dynamic()
	case c == inWrapper && p.statement.depth == 0 && p.ahead.isName() && !p.ahead.keyword.reserved():
		p.trait(Dynamic)
		p.statement.Verb, p.statement.Name = Execute, p.value(p.ahead)
		p.advance()
	default:
		return false
	}
	return true
}

func (p *parser) from() {
	st := &p.statement
	switch {
	case p.prev.keyword == kwDistinct && st.comparing, st.clause == arguments:
	case p.prev.keyword == kwDelete:
		// It may also be a column called delete, with a FROM list behind it.
		st.clause, st.expect = afterTarget, Deleted
	default:
		st.clause, st.expect = fromList, Relation
	}
}

func (p *parser) into() {
	st := &p.statement
	st.clause = expressions
	switch {
	case p.prev.keyword == kwInsert:
		st.expect = Inserted
	case p.prev.keyword == kwMerge:
		st.clause, st.expect = afterTarget, Inserted|Updated|Deleted
	case !st.context.procedural(): // SELECT INTO
		p.trait(DDL)
		p.effect(Temp)
	}
}
