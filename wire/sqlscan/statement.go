package sqlscan

import "bytes"

// sql reads one SQL statement, up to its semicolon.
func (p *parser) sql() {
	switch p.tok.keyword {
	case kwSelect, kwWith, kwValues, kwTable, kwInsert, kwUpdate, kwDelete, kwMerge:
		p.query()
		return
	}
	if p.tok.kind == opening {
		p.query()
		return
	}
	var buf [16]byte
	head := buf[:0]
	if p.tok.kind == word && int(p.tok.end-p.tok.start) <= len(buf) {
		head = p.appendLower(head, p.raw(p.tok))
	}
	if p.nesting > 0 && bytes.Contains(p.raw(p.tok), hole) {
		p.opaque()
	}
	p.advance()
	if p.transactionControl(head) || p.sessionCommand(head) {
		p.skip()
		return
	}
	p.utility(head)
}

func (p *parser) query() {
	p.statement.context = inQuery
	p.statement.traits |= Reads
	p.clauses()
}

func (p *parser) transactionControl(head []byte) bool {
	st := &p.statement
	switch string(head) {
	case "begin", "start":
		st.Verb = Begin
	case "commit", "end":
		if p.accept("prepared") {
			p.trait(Writes | DDL) // whatever the prepared transaction did
			break
		}
		p.accept("work", "transaction")
		st.Verb, st.chains = Commit, p.accept("and") && p.accept("chain")
	case "rollback", "abort":
		if p.accept("prepared") {
			break
		}
		p.accept("work", "transaction")
		if p.accept("to") {
			p.named(RollbackTo, "savepoint")
			break
		}
		st.Verb, st.chains = Rollback, p.accept("and") && p.accept("chain")
	case "savepoint":
		p.named(Savepoint, "")
	case "release":
		p.named(Release, "savepoint")
	case "prepare":
		if p.ahead.kind != text {
			return false
		}
		st.Verb = Commit
	default:
		return false
	}
	return true
}

// sessionCommand reads the start of a statement that only changes the session.
func (p *parser) sessionCommand(head []byte) bool {
	switch string(head) {
	case "set":
		p.set()
	case "reset":
		p.reset()
	case "show":
		p.show()
	case "listen":
		p.effect(Listens)
		p.named(Listen, "")
	case "unlisten":
		if p.nesting > 0 {
			p.effect(Listens)
		}
		p.named(Unlisten, "")
	case "notify":
		p.effect(Notifies)
	case "deallocate":
		if p.nesting > 0 {
			p.trait(Deallocates)
		}
		p.effect(Releases)
		p.named(Deallocate, "prepare")
	case "close":
		p.effect(Releases)
	case "discard":
		p.discard()
	case "load":
		p.effect(Opaque)
	default:
		return false
	}
	return true
}

func (p *parser) discard() {
	p.effect(Releases)
	switch {
	case p.accept("all"):
		p.statement.Verb = DiscardAll
		p.effect(Sets)
	case p.accept("sequences"):
		p.statement.Verb = DiscardSequences
	}
}

// named reads the name that a command acts on, after an optional noise word.
// Without a name, ALL or * the statement is a syntax error, and no command.
func (p *parser) named(verb Verb, noise string) {
	if p.ahead.isName() {
		p.accept(noise)
	}
	switch {
	case verb == Deallocate && p.is(p.tok, "all"), verb == Unlisten && string(p.raw(p.tok)) == "*":
	case p.tok.isName():
		p.statement.Name = p.value(p.tok)
	default:
		return
	}
	p.statement.Verb = verb
	p.advance()
}

func (p *parser) utility(head []byte) {
	switch string(head) {
	case "prepare":
		// What it holds counts now, because its EXECUTE shows none of it.
		p.effect(Prepares)
		p.named(Prepare, "")
	case "execute":
		p.executePrepared()
	case "explain":
		p.trait(Introspects)
		p.statement.context = inWrapper
	case "call", "declare":
	case "do":
		p.doBlock()
	case "copy":
		p.copyRows()
	case "truncate":
		p.truncate()
	case "refresh":
		p.refresh()
	case "lock":
		p.trait(Locks)
		p.skip()
	case "fetch", "move", "vacuum", "analyze", "analyse", "checkpoint":
		p.skip()
	case "create":
		p.create()
	case "drop":
		p.trait(DDL)
		p.effect(Releases)
		p.global()
		p.skip()
	case "grant", "revoke":
		p.trait(DDL | Rights)
		p.store()
	case "alter":
		p.alter()
	default:
		p.trait(DDL)
		p.store()
	}
	p.clauses()
}

func (p *parser) executePrepared() {
	p.trait(Dynamic)
	p.named(Execute, "")
}

func (p *parser) copyRows() {
	p.accept("binary")
	if p.tok.kind == opening { // COPY (query) TO
		for p.step(); p.statement.depth > 0 && !p.done(); {
			p.step()
		}
		p.skip()
		return
	}
	name := p.qualifiedName()
	for !p.done() && p.tok.keyword != kwFrom && p.tok.keyword != kwTo {
		p.advance()
	}
	if !p.accept("from") {
		p.mention(name, Relation)
		p.skip()
		return
	}
	p.write(name, Inserted)
	if p.accept("stdin", "stdout") { // PostgreSQL takes either to mean the client
		p.trait(CopyIn)
	}
	for !p.done() && !p.is(p.tok, "where") { // options can look like calls
		p.advance()
	}
}

func (p *parser) truncate() {
	for more := true; more; more = p.tok.kind == comma {
		for !p.done() && (!p.tok.isName() || p.tok.keyword.reserved()) {
			p.advance()
		}
		p.write(p.qualifiedName(), Truncated)
		for !p.done() && p.tok.kind != comma {
			p.advance()
		}
	}
}

func (p *parser) refresh() {
	p.accept("materialized")
	p.accept("view")
	p.accept("concurrently")
	p.write(p.qualifiedName(), Truncated)
	p.skip()
}
