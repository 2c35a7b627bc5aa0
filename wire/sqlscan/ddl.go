package sqlscan

// create reads a CREATE statement. Only CREATE TABLE AS and CREATE MATERIALIZED
// VIEW run what they hold.
func (p *parser) create() {
	p.trait(DDL)
	p.effect(Temp)
	for p.accept("or", "replace", "global", "local", "temp", "temporary", "unlogged") {
	}
	outer := p.callable
	defer func() { p.callable = outer }()
	switch {
	case p.accept("function", "procedure"):
		p.callable = true
		p.routine()
	case p.accept("trigger", "constraint", "view", "rule", "policy"):
		p.callable = true
		p.store()
	case p.accept("table", "materialized"):
		p.storeUntil(func() bool { return p.tok.keyword == kwAs })
		p.statement.context = inWrapper
	case p.is(p.tok, "database"):
		p.trait(Vacates)
		p.store()
	default:
		p.store()
	}
}

// global notes an ALTER or a DROP of a role or a database, and reports whether it is one.
func (p *parser) global() bool {
	switch {
	case p.is(p.tok, "database"):
		p.trait(Rights | Vacates)
	case p.is(p.tok, "role"), p.is(p.tok, "group"), p.is(p.tok, "user") && !p.is(p.ahead, "mapping"):
		p.trait(Rights)
	default:
		return false
	}
	return true
}

// alter reads an ALTER statement. ALTER TABLE may evaluate expressions for every row.
func (p *parser) alter() {
	p.trait(DDL)
	if p.accept("table") {
		p.statement.context = inDefinition
		return
	}
	if p.global() {
		if p.storeUntil(func() bool { return p.is(p.tok, "set") || p.is(p.tok, "reset") }); !p.done() {
			p.trait(Defaults)
		}
	}
	p.store()
}

// store reads the rest of a statement whose expressions are kept for later.
func (p *parser) store() { p.storeUntil(func() bool { return false }) }

// storeUntil is store, but stops at a token outside parentheses that satisfies stop.
func (p *parser) storeUntil(stop func() bool) {
	inert := p.inert
	p.inert, p.statement.context = true, inDefinition
	for !p.done() && (p.statement.depth > 0 || !stop()) {
		p.step()
	}
	p.inert = inert
}

// routine reads the rest of CREATE FUNCTION or CREATE PROCEDURE.
func (p *parser) routine() {
	inert := p.inert
	p.inert = true
	p.qualifiedName() // its own name is no call
	for !p.done() {
		p.storeUntil(func() bool {
			return p.tok.kind == text && p.prev.keyword == kwAs || p.is(p.tok, "begin") && p.is(p.ahead, "atomic")
		})
		switch {
		case p.tok.kind == text:
			p.nested(p.content(p.tok), functionBody)
			p.advance()
		case p.accept("begin"):
			p.advance()
			p.atomicBody()
		}
	}
	p.inert = inert
}

// atomicBody reads the statements between BEGIN ATOMIC and END.
func (p *parser) atomicBody() {
	outer := p.statement
	for p.nextStatement() && !p.accept("end") {
		p.query()
	}
	p.statement = outer
}
