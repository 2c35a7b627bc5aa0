package sqlscan

// content returns what a string holds, borrowing it if it needs no decoding.
func (p *parser) content(t token) []byte {
	if t.quoting == dollarQuoted {
		return p.dollarContent(t)
	}
	return p.value(t)
}

// nested reads code that a string holds.
func (p *parser) nested(source []byte, as form) {
	if p.nesting == maxNesting {
		p.opaque()
		return
	}
	inner := parser{lexer: lexer{src: source, dialect: p.dialect}, out: p.out, nesting: p.nesting + 1, inert: p.inert, callable: p.callable}
	switch as {
	case functionBody:
		inner.body()
	case statements:
		inner.start()
		inner.sqlBody()
	case fragment:
		for inner.start(); inner.nextStatement(); inner.finish() {
			inner.query()
		}
	}
}

// form is the grammar of nested code.
type form uint8

const (
	functionBody form = iota // SQL or PL/pgSQL
	statements               // SQL
	fragment                 // part of a statement
)

// doBlock reads what follows DO.
func (p *parser) doBlock() {
	var code token
	known := true
	for ; !p.done(); p.advance() {
		switch {
		case p.is(p.prev, "language"):
			known = string(p.glimpse(p.tok)) == "plpgsql"
		case p.tok.kind == text:
			code = p.tok
		default:
			continue
		}
		p.shape = mix(p.shape, hashBytes(p.glimpse(p.tok)))
	}
	p.shape = mix(p.shape, uint64(p.dialect.encoding)<<8|uint64(p.ordinaryQuoting()))
	if !known {
		p.opaque()
	} else if code.kind == text {
		p.nested(p.content(code), functionBody)
	}
}

// body reads a function's source, whose first token tells its language.
func (p *parser) body() {
	p.start()
	if p.is(p.tok, "begin") || p.is(p.tok, "declare") || p.tok.kind == operator { // <<label>> or #option
		p.block()
	} else {
		p.sqlBody()
	}
}

func (p *parser) sqlBody() {
	for ; p.nextStatement(); p.finish() {
		p.sql()
	}
}

// finish passes on what a statement inside a body does.
func (p *parser) finish() { p.out.Traits |= p.statement.traits &^ Reads }

// block reads PL/pgSQL. Its structure is of no interest, but for where each statement starts.
func (p *parser) block() {
	for declaring := false; p.nextStatement(); p.finish() {
		switch {
		case p.accept("declare"):
			declaring = true
		case p.accept("begin"):
			declaring = false
		case string(p.raw(p.tok)) == "#": // a compiler option and its value
			p.advance()
			p.advance()
			p.advance()
		case p.tok.kind == operator: // <<label>>
			p.advance()
			if p.tok.isName() && p.ahead.kind == operator {
				p.advance()
				p.advance()
			}
		case declaring || p.atAssignment():
			p.procedural(inProcedure)
		default:
			p.blockStatement()
		}
	}
}

func (p *parser) atAssignment() bool {
	next := p.raw(p.ahead)
	return string(next) == ":=" || string(next) == "=" || string(next) == "." || string(next) == "["
}

func (p *parser) blockStatement() {
	switch p.tok.keyword {
	case kwSelect, kwWith, kwInsert, kwUpdate, kwDelete, kwMerge, kwExecute, kwValues, kwTable:
		p.procedural(inProcedure)
		return
	}
	switch {
	case p.accept("else", "loop", "then", "exception"):
	case p.accept("if", "elsif", "elseif", "when", "case"):
		p.procedural(inCondition)
	case p.accept("for", "foreach", "while"):
		p.procedural(inLoopHead)
	case p.accept("end", "null", "get", "fetch", "move", "commit", "rollback"):
		p.skip()
	case p.accept("perform", "return", "raise", "assert", "open", "exit", "continue"):
		p.procedural(inProcedure)
	default:
		p.sql()
	}
}

func (p *parser) procedural(c context) {
	p.statement.context = c
	p.clauses()
}

// atBlockWord reports whether the current token ends the head of an IF or a loop.
func (p *parser) atBlockWord() bool {
	st := &p.statement
	return st.depth == 0 && (st.context == inCondition && p.tok.keyword == kwThen && st.cases == 0 ||
		st.context == inLoopHead && p.tok.keyword == kwLoop)
}
