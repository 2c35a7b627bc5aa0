package settings

import (
	"encoding/hex"
	"strings"
)

// Restore returns the transaction that takes a session from one set of settings
// to another.
func Restore(from, to Values) []string {
	steps := []string{"BEGIN ISOLATION LEVEL READ COMMITTED"}
	if _, ok := from.Get(timeout); ok {
		steps = append(steps, "SET LOCAL "+timeout+"=0") // it is the last client's
	}
	return append(steps, difference(from, to), "COMMIT")
}

func difference(from, to Values) string {
	var calls []string
	set := func(name, value string) { calls = append(calls, setConfig(name, value, false)) }
	before, after := from.Map(), to.Map()

	// The login user sets everything, since a role may lack the right to.
	if _, ok := before[authorization]; ok {
		set(authorization, "NULL")
	}
	if _, ok := before[role]; ok { // always so if authorization is
		set(role, "NULL")
	}
	for name := range from.All() {
		if _, kept := after[name]; !kept && !isIdentity(name) {
			set(name, "NULL")
		}
	}
	for name, value := range to.Changes(from) {
		if !isIdentity(name) {
			set(name, literal(value))
		}
	}
	for _, name := range []string{authorization, role} {
		if value, ok := after[name]; ok {
			set(name, literal(value))
		}
	}
	return "SELECT " + strings.Join(calls, ",")
}

// AfterReset returns the statements that must follow a RESET of name, or of ALL
// if name is empty. A pooled server never saw the client's startup values, so its
// RESET goes back too far.
func AfterReset(startup Values, name string, local bool) []string {
	if name == authorization {
		name = role // it is reset too
	}
	var statements []string
	for n, value := range startup.All() {
		switch {
		case n != name && (name != "" || isIdentity(n)):
		case isQuotedList(n) || !isASCII(n+value):
			statements = append(statements, "SELECT "+setConfig(n, literal(value), local))
		case local:
			statements = append(statements, "SET LOCAL "+Identifier(n)+" TO "+literal(value))
		default:
			// SET takes no snapshot, so SET TRANSACTION may still follow.
			statements = append(statements, "SET "+Identifier(n)+" TO "+literal(value))
		}
	}
	return statements
}

// setConfig returns a call that sets name to an SQL expression. NULL resets it.
// The value is not returned, since client_encoding may have no way to write it.
func setConfig(name, expression string, local bool) string {
	scope := "false"
	if local {
		scope = "true"
	}
	return "pg_catalog.set_config(" + literal(name) + "," + expression + "," + scope + ") IS NULL"
}

// literal writes text, which is in the database's encoding, as ASCII that means
// the same under every client_encoding and quoting rule.
func literal(text string) string {
	if !isASCII(text) {
		return "pg_catalog.convert_from(pg_catalog.decode('" + hex.EncodeToString([]byte(text)) +
			"','hex'),pg_catalog.getdatabaseencoding())"
	}
	return "E'" + strings.ReplaceAll(strings.ReplaceAll(text, `\`, `\\`), `'`, `''`) + "'"
}

// Identifier quotes a name.
func Identifier(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= 0x80 })
}
