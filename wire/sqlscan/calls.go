package sqlscan

import (
	"bytes"
	"strings"
)

// builtinEffects holds, by the hash of their names, the functions whose effect
// on the session does not depend on their arguments.
var builtinEffects = func() map[uint64]Effects {
	effects := map[uint64]Effects{}
	for effect, names := range map[Effects]string{
		AdvisoryLock:     "pg_advisory_lock pg_advisory_lock_shared pg_try_advisory_lock pg_try_advisory_lock_shared",
		Releases:         "pg_advisory_unlock pg_advisory_unlock_shared pg_advisory_unlock_all",
		Listens:          "pg_listening_channels",
		Notifies:         "pg_notify",
		AdvancesSequence: "nextval setval",
		ReadsSequence:    "currval lastval",
		Sets:             "set_limit", // pg_trgm
		Opaque:           "setseed dblink_connect dblink_connect_u pg_replication_origin_session_setup pg_backup_start pg_start_backup",
	} {
		for _, name := range strings.Fields(names) {
			effects[hashBytes([]byte(name))] = effect
		}
	}
	return effects
}()

var (
	setConfigHash      = hashBytes([]byte("set_config"))
	currentSettingHash = hashBytes([]byte("current_setting"))
)

// call notes a name that a parenthesis follows. before is the token in front of it.
func (p *parser) call(q qualified, before token, doubtful bool) {
	if before.keyword == kwAs {
		return // an alias and its columns
	}
	switch hash := p.hashOf(q.name); hash {
	case setConfigHash:
		p.setConfig()
	case currentSettingHash:
		p.currentSetting()
	default:
		p.effect(builtinEffects[hash])
	}
	roles := Function
	if doubtful || p.mayEndOperand(before) {
		roles |= Guessed // an alias without AS, or a word such as OVER
	}
	p.mention(q, roles)
}

func (p *parser) mayEndOperand(t token) bool {
	if t.kind == word {
		return !t.keyword.reserved() && !p.is(t, "call") && !p.is(t, "by")
	}
	return t.kind == closing || t.kind >= quoted && t.kind <= param
}

func (p *parser) currentSetting() {
	v := p.preview()
	if name := p.argument(&v); name.kind != text || !isClientSetting(p.glimpse(name)) {
		p.trait(Introspects)
	}
}

// isClientSetting reports whether a setting describes the client, whichever server it is on.
func isClientSetting(name []byte) bool {
	return bytes.IndexByte(name, '.') >= 0 || equalFold(name, "application_name") || equalFold(name, "role") ||
		equalFold(name, "search_path") || equalFold(name, "timezone") || equalFold(name, "datestyle")
}

// setConfig reads ahead through (name, value, is_local).
func (p *parser) setConfig() {
	v := p.preview()
	name, value := p.argument(&v), p.argument(&v)
	local := p.isTrue(p.argument(&v))
	direct := p.nesting == 0 && !p.inert && p.statement.Verb != Prepare
	if direct && len(p.out.Calls) < maxSettings {
		p.out.Calls = append(p.out.Calls, Call{p.given(name), p.given(value)})
	}
	switch {
	case name.kind == text:
		start := len(p.out.text)
		p.out.text = p.appendLower(p.out.text, p.glimpse(name))
		p.setting(Setting{Name: p.out.textFrom(start), Local: local})
	case name.kind == param && direct:
		p.setting(Setting{Param: p.given(name).Param, Local: local})
	case local:
		p.effect(SetsLocal)
	case p.is(name, "name"):
		// Taken from pg_settings it is no custom setting, so a look there finds it.
		p.setting(Setting{})
		p.statement.setsColumn = true
	default:
		p.effect(Sets | Opaque)
	}
}

func (p *parser) given(t token) Argument {
	switch t.kind {
	case text:
		return Argument{Text: p.value(t)}
	case param:
		n, _ := leadingDigits(p.raw(t)[1:], 10, 6)
		return Argument{Param: int(n)}
	default:
		return Argument{}
	}
}

// argument reads from the parenthesis or comma before an argument to the one
// after it. It returns the argument's only token, parentheses and casts to text
// aside, or else a token of kind end.
func (p *parser) argument(v *preview) token {
	if v.tok.kind != opening && v.tok.kind != comma {
		return token{}
	}
	var only token
	operands, depth, inType := 0, 0, false
	for v.advance(p.out); v.tok.kind != end; v.advance(p.out) {
		switch t := v.tok; {
		case depth == 0 && (t.kind == comma || t.kind == closing):
			if operands != 1 {
				return token{}
			}
			return only
		case t.kind == opening:
			depth++
		case t.kind == closing:
			depth--
		case t.kind == typecast || t.keyword == kwAs:
			inType = true
		case t.keyword == kwCast, inType && p.isPlainType(t):
		case t.kind == dot && only.isName():
			operands-- // a qualifier
		default:
			only, inType = t, false
			operands++
		}
	}
	return token{}
}

// isPlainType reports whether t is part of a type whose cast changes no value.
func (p *parser) isPlainType(t token) bool {
	return t.kind == dot || t.keyword == kwBuiltinType && !p.is(t, "char") || p.is(t, "pg_catalog") || p.is(t, "varying") || p.is(t, "name")
}

func (p *parser) isTrue(t token) bool {
	if t.kind != text {
		return p.is(t, "true")
	}
	v := p.glimpse(t)
	return equalFold(v, "true") || equalFold(v, "t") || equalFold(v, "on") || equalFold(v, "yes") || equalFold(v, "1")
}

// maxClockText is the length above which a string is taken to be no date or time.
const maxClockText = 128

func (p *parser) readsClock(t token) bool {
	if t.end-t.start > maxClockText {
		return false
	}
	return MentionsClock(p.glimpse(t))
}

// MentionsClock reports whether a value, read as a date, a time or a range or
// array of them, may depend on the clock, as 'now' and 'tomorrow 10:00' do. It
// is for parameters; Read checks literals itself.
func MentionsClock(value []byte) bool {
	if len(value) > maxClockText {
		return false
	}
	start := 0
	for i := 0; i <= len(value); i++ {
		if i < len(value) && (value[i]|0x20)-'a' < 26 {
			continue
		}
		if w := value[start:i]; len(w) >= len("now") &&
			(equalFold(w, "now") || equalFold(w, "today") || equalFold(w, "tomorrow") || equalFold(w, "yesterday")) {
			return true
		}
		start = i + 1
	}
	return false
}
