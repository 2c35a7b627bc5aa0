package facts

import "strings"

// addRoutine takes in a row about a function, an operator or a type.
func (b *builder) addRoutine(r row) {
	switch r.tag {
	case "function":
		b.object(function, r.oid).part(evaluate).merge(ofFunction(r.subject, r.option(0), r.option(2), r.text))
		name := b.named(function, r.subject)
		name.part(evaluate).link(function, r.oid, evaluate)
		if r.option(1) == "t" {
			name.part(indirect).link(function, r.oid, evaluate)
		}
	case "body": // BEGIN ATOMIC, and the defaults of arguments
		b.object(function, r.oid).part(evaluate).merge(ofTree(r.text))
	case "support": // of an aggregate
		b.object(function, r.oid).part(evaluate).link(function, parseOID(r.subject), evaluate)
	case "conversion": // a type, called like a function
		if name := b.named(function, r.subject); r.oid >= firstUserOID {
			name.part(evaluate).link(dataType, r.oid, insert)
		}
	case "keyword": // syntax that looks like a call
		b.named(function, r.subject)
	case "operator":
		b.named(operator, r.subject).part(evaluate).link(function, r.oid, evaluate)
	case "type":
		b.addType(r)
	case "domain":
		b.object(dataType, r.oid).part(insert).merge(ofTree(r.text))
	case "cast":
		b.object(dataType, r.oid).part(evaluate).link(function, parseOID(r.subject), evaluate)
	}
}

func (b *builder) addType(r row) {
	b.named(dataType, r.subject).part(insert).link(dataType, r.oid, insert)
	f := b.object(dataType, r.oid)
	f.part(insert).merge(ofTree(r.text))
	f.part(insert).link(dataType, r.oid, evaluate)
	if inner := parseOID(r.options); inner >= firstUserOID { // under a domain or an array
		f.part(insert).link(dataType, inner, insert)
		f.part(evaluate).link(dataType, inner, evaluate)
	}
}

// ofFunction describes a function. Source that can be read counts for more than
// the declared volatility, which PostgreSQL takes on trust.
func ofFunction(name, volatility, language, source string) *Part {
	p := new(Part)
	switch language {
	case "builtin":
		p.Flags = builtinFlags(name, volatility)
		p.addEffectsOf(name)
		return p
	case "sql", "plpgsql":
		p = ofSource(source)
	case "c":
		p.addEffectsOf(name)
		if volatility != immutable {
			p.Flags |= ReadsSettings
		}
		if volatility == volatile && !inertExtensions.MatchString(name) {
			p.Flags |= WritesUnknown
		}
	default:
		if volatility == volatile {
			p.addUnseen()
		} else if volatility != immutable {
			p.Flags |= Unknown
		}
	}
	if volatility == volatile {
		p.Flags |= Volatile | Catalog
	}
	return p
}

// addEffectsOf adds what the scanner knows of a function by its name alone.
func (p *Part) addEffectsOf(name string) {
	if name != "set_config" { // judged by its arguments, where it is called
		p.Effects |= ofSource(`SELECT "` + strings.ReplaceAll(name, `"`, `""`) + `"()`).Effects
	}
}
