package sqlscan

// parser walks the tokens of one text: the client's, or a body found in it.
type parser struct {
	lexer
	out              *Scan
	prev, tok, ahead token
	shape            uint64
	nesting          int  // 0 in the client's own text
	inert            bool // this part is stored for later instead of run
	callable         bool // and the same transaction may well go on to run it

	statement statementState
}

// statementState is what the parser remembers within one statement.
type statementState struct {
	Statement
	context context
	traits  Traits
	chains  bool // COMMIT or ROLLBACK AND CHAIN

	clause      clause
	depth       int   // open parentheses
	cases       int   // open CASE expressions
	expect      Roles // of a name that comes next
	target      int   // one more than the index in Names of the table being written
	comparing   bool  // the last DISTINCT followed IS or NOT
	setsColumn  bool  // set_config(name, ...)
	hasSettings bool  // pg_settings is among the tables
}

// context is the kind of statement, as far as it changes what words mean.
type context uint8

const (
	inUtility    context = iota
	inQuery              // SELECT and the statements that change rows
	inWrapper            // EXPLAIN or CREATE TABLE, which may hold EXECUTE
	inDefinition         // other DDL
	inProcedure          // a PL/pgSQL statement that holds SQL
	inCondition          // IF, WHEN and the like, which THEN ends
	inLoopHead           // FOR, WHILE and FOREACH, which LOOP ends
)

func (c context) procedural() bool { return c >= inProcedure }

// literalShape stands for every literal and parameter.
const literalShape = 1 << 62

// start reads the first token.
func (p *parser) start() {
	p.next(&p.ahead)
	p.shift()
}

// advance counts the current token towards the shape, and moves on.
func (p *parser) advance() {
	switch t := &p.tok; t.kind {
	case end:
		return
	case word:
		p.shape = mix(p.shape, t.hash)
	case text:
		if !p.inert && p.readsClock(*t) {
			p.statement.traits |= Clock
		}
		fallthrough
	case number, param:
		p.shape = mix(p.shape, literalShape)
	case quoted, operator, stray:
		if !p.atSign() {
			p.shape = mix(p.shape, hashBytes(p.raw(*t)))
		}
	default:
		p.shape = mix(p.shape, uint64(p.src[t.start]))
	}
	p.shift()
}

func (p *parser) shift() {
	p.prev = p.tok
	p.tok = p.ahead
	p.next(&p.ahead)
	if p.tok.kind == dot {
		p.ahead.keyword = notKeyword
	}
}

// atSign reports whether the current token is the minus of a negative number.
func (p *parser) atSign() bool {
	return p.ahead.kind == number && p.src[p.tok.start] == '-' && p.atUnary()
}

func (p *parser) atUnary() bool {
	if p.tok.end-p.tok.start != 1 {
		return false
	}
	k := p.prev.kind
	return k == operator || k == opening || k == comma || p.prev.keyword.reserved() && p.prev.keyword != kwEnd
}

// done reports whether the statement has no more tokens.
func (p *parser) done() bool {
	return p.tok.kind == end || p.tok.kind == semicolon && p.statement.depth == 0
}

// is reports whether t is the unquoted word lower.
func (p *parser) is(t token, lower string) bool {
	return t.kind == word && equalFold(p.raw(t), lower)
}

// accept skips the current token if it is one of the given words.
func (p *parser) accept(words ...string) bool {
	for _, w := range words {
		if p.is(p.tok, w) {
			p.advance()
			return true
		}
	}
	return false
}

// skip passes over the rest of a statement that evaluates nothing.
func (p *parser) skip() {
	for !p.done() {
		p.advance()
	}
}

// value decodes a token into the Scan's own memory. The result is never nil.
func (p *parser) value(t token) []byte {
	start := len(p.out.text)
	p.out.text = p.appendValue(p.out.text, t)
	return p.out.textFrom(start)
}

func (s *Scan) textFrom(start int) []byte {
	if s.text == nil {
		return []byte{}
	}
	return s.text[start:len(s.text):len(s.text)]
}

// glimpse is value for a result that is dropped before anything else is decoded.
func (p *parser) glimpse(t token) []byte {
	v := p.value(t)
	p.out.text = p.out.text[:len(p.out.text)-len(v)]
	return v
}

func (p *parser) effect(e Effects) {
	if p.inert {
		p.out.Defines |= e
	} else {
		p.out.Effects |= e
	}
}

func (p *parser) trait(t Traits) {
	if !p.inert {
		p.statement.traits |= t
	}
}

// opaque records code that cannot be read.
func (p *parser) opaque() {
	p.trait(Dynamic | DDL)
	p.effect(Opaque)
}

// script reads the client's text.
func (p *parser) script() {
	s := p.out
	every, open := Reads|Control, false
	for p.start(); p.nextStatement(); {
		if s.Count++; s.Count > 1 {
			p.shape = mix(p.shape, ';')
		}
		p.sql()
		st := &p.statement
		st.Span.End = int(p.prev.end)
		if st.traits&(Writes|Locks|DDL) != 0 {
			st.traits &^= Reads
		}
		if st.Verb.isControl() {
			st.traits |= Control
		}
		if st.Verb.isCommand() {
			st.traits |= Commands
		}
		if st.Verb >= Begin && st.Verb <= Rollback {
			open = st.Verb == Begin || st.chains
		}
		every &= st.traits
		s.Traits |= st.traits &^ (Reads | Control)
		if len(s.Statements) < maxStatements {
			s.Statements = append(s.Statements, st.Statement)
		} else if st.Verb.isCommand() {
			s.giveUp()
		}
	}
	if s.Count > 0 {
		s.Traits |= every
	}
	if open {
		s.Traits |= LeavesOpen
	}
}

// nextStatement moves to the start of a statement, and reports whether there is one.
func (p *parser) nextStatement() bool {
	for p.tok.kind == semicolon {
		p.shift()
	}
	p.statement = statementState{}
	p.statement.Span.Start = int(p.tok.start)
	return p.tok.kind != end
}

// A preview reads ahead of the parser without disturbing it.
type preview struct {
	lexer
	tok token
}

// preview starts at the current token. Once too much has been read twice, which
// only contrived nesting brings about, it finds the end of the text at once.
func (p *parser) preview() preview {
	v := preview{lexer: lexer{src: p.src, pos: int(p.tok.start), dialect: p.dialect}}
	v.advance(p.out)
	return v
}

func (v *preview) advance(s *Scan) {
	if s.lookahead < 0 {
		s.giveUp()
		v.tok = token{}
		return
	}
	from := v.pos
	v.next(&v.tok)
	s.lookahead -= v.pos - from
}
