package sqlscan

import "bytes"

// set reads what follows SET.
func (p *parser) set() {
	st := &p.statement
	if p.atSyntax() && !p.is(p.ahead, "authorization") && !p.is(p.ahead, "characteristics") {
		if st.Local = p.accept("local"); !st.Local {
			p.accept("session")
		}
	}
	if p.atSyntax() && p.setBySyntax() {
		return
	}
	name := p.settingName()
	if name == nil {
		return
	}
	if p.tok.keyword == kwTo || string(p.raw(p.tok)) == "=" {
		p.advance()
	}
	p.assign(name, p.tok.keyword == kwDefault)
}

// atSyntax reports whether the current word is not simply the name of a setting.
func (p *parser) atSyntax() bool {
	a := p.ahead
	return a.kind != dot && a.keyword != kwTo && a.keyword != kwFrom && string(p.raw(a)) != "="
}

// setBySyntax reads the forms of SET that the standard spells in words.
func (p *parser) setBySyntax() bool {
	switch {
	case p.accept("transaction", "constraints"):
	case p.is(p.ahead, "characteristics"):
		p.assign(p.constant("default_transaction_isolation"), false)
		p.setting(Setting{Name: p.constant("default_transaction_read_only"), Local: p.statement.Local})
		p.setting(Setting{Name: p.constant("default_transaction_deferrable"), Local: p.statement.Local})
	case p.accept("names"):
		p.assign(p.constant("client_encoding"), p.tok.kind != text)
	case p.accept("schema"):
		p.assign(p.constant("search_path"), false)
	case p.accept("xml"):
		p.accept("option")
		p.assign(p.constant("xmloption"), false)
	default:
		name := p.twoWordName()
		if name == nil {
			return false
		}
		p.assign(name, p.tok.keyword == kwDefault || string(name) == "timezone" && p.is(p.tok, "local"))
	}
	return true
}

// twoWordName consumes TIME ZONE or SESSION AUTHORIZATION.
func (p *parser) twoWordName() []byte {
	var name string
	switch {
	case p.is(p.tok, "time") && p.is(p.ahead, "zone"):
		name = "timezone"
	case p.is(p.tok, "session") && p.is(p.ahead, "authorization"):
		name = "session_authorization"
	default:
		return nil
	}
	p.advance()
	p.advance()
	return p.constant(name)
}

// assign completes a SET whose value, if it has one, is at hand.
func (p *parser) assign(name []byte, toDefault bool) {
	st := &p.statement
	st.Verb, st.Name = Set, name
	p.setting(Setting{Name: name, Local: st.Local})
	if toDefault {
		st.Verb = Reset
		return
	}
	start := len(p.out.text)
	if sign := p.raw(p.tok); p.ahead.kind == number && (string(sign) == "-" || string(sign) == "+") {
		p.out.text = append(p.out.text, bytes.TrimPrefix(sign, []byte("+"))...)
		p.advance()
	}
	if p.tok.kind >= word && p.tok.kind <= number && (p.ahead.kind == end || p.ahead.kind == semicolon) {
		p.value(p.tok)
		st.Value = p.out.textFrom(start)
	}
}

func (p *parser) reset() {
	if p.accept("all") {
		p.statement.Verb = Reset
		p.effect(Sets)
		return
	}
	name := p.twoWordName()
	if name == nil && !p.is(p.ahead, "isolation") {
		name = p.settingName()
	}
	if name != nil {
		p.assign(name, true)
	}
}

func (p *parser) show() {
	p.trait(Introspects)
	if name := p.settingName(); bytes.HasPrefix(name, []byte("pgbeam.")) {
		p.statement.Verb, p.statement.Name = Show, name
	}
}

// settingName consumes a dotted name, and returns it in lower case, or nil.
func (p *parser) settingName() []byte {
	if !p.tok.isName() {
		return nil
	}
	s := p.out
	start := len(s.text)
	for {
		s.text = p.appendLower(s.text, p.glimpse(p.tok))
		p.advance()
		if p.tok.kind != dot || !p.ahead.isName() {
			return s.textFrom(start)
		}
		s.text = append(s.text, '.')
		p.advance()
	}
}

func (p *parser) constant(name string) []byte {
	p.out.text = append(p.out.text, name...)
	return p.out.textFrom(len(p.out.text) - len(name))
}

// setting notes that a setting is changed.
func (p *parser) setting(set Setting) {
	effect, unnamed := Sets, Opaque
	if set.Local {
		effect, unnamed = SetsLocal, 0
	}
	if string(set.Name) == "seed" { // cannot be read back, and outlives the transaction
		effect |= Opaque
	}
	p.effect(effect)
	s := p.out
	for _, known := range s.Settings {
		if known.Param == set.Param && known.Local == set.Local && bytes.Equal(known.Name, set.Name) {
			return
		}
	}
	if len(s.Settings) == maxSettings || p.nesting > 0 && bytes.Contains(set.Name, hole) {
		p.effect(unnamed)
		return
	}
	s.Settings = append(s.Settings, set)
}
