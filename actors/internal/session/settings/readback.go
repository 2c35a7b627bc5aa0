package settings

import (
	"maps"
	"slices"
	"strings"
)

// A client with more settings than this stays with its server. Restoring takes
// one column for each that differs, and PostgreSQL allows 1,664.
const (
	maxSettings = 500
	maxBytes    = 1 << 20
)

// Touched is what a transaction may have set. The zero Touched is nothing.
type Touched struct {
	custom  []string
	builtIn bool
	timeout bool
}

// Add records a setting that may have changed; "" stands for any built-in one.
// It reports false if the setting could not be read back.
func (t *Touched) Add(name string) bool {
	switch {
	case !IsCustom(name):
		t.builtIn = t.builtIn || !IsIdentity(name)
		t.timeout = t.timeout || name == timeout
	case !isASCII(name) || len(t.custom) >= maxSettings:
		return false
	case !slices.Contains(t.custom, name):
		t.custom = append(t.custom, name)
	}
	return true
}

// Merge adds all of other. It reports false as Add does.
func (t *Touched) Merge(other Touched) bool {
	t.builtIn, t.timeout = t.builtIn || other.builtIn, t.timeout || other.timeout
	return !slices.ContainsFunc(other.custom, func(name string) bool { return !t.Add(name) })
}

// Reading reads settings back from a server, which is the authority on what a
// transaction's SETs, savepoints and errors came to.
type Reading struct {
	names      []string // asked for one by one
	builtIn    bool     // pg_settings is read too, at about a millisecond
	values     map[string]string
	privileged []string
}

// Read begins to read back what was touched on a server that held current.
func Read(current Values, t Touched) *Reading {
	r := &Reading{builtIn: t.builtIn, values: current.Map(), names: append([]string{role, authorization}, t.custom...)}
	if !t.builtIn {
		return r
	}
	for name := range current.All() {
		if IsCustom(name) && !slices.Contains(r.names, name) {
			r.names = append(r.names, name)
		}
	}
	if _, set := r.values[timeout]; set || t.timeout {
		r.names = append(r.names, timeout)
	}
	clear(r.values)
	return r
}

// Statements returns what to run, in one transaction. Each row is a tag, and a
// name and a value as Hex writes them. Pass the rows to Row.
func (r *Reading) Statements() []string {
	names := make([]string, len(r.names))
	for i, name := range r.names {
		names[i] = "(" + literal(name) + ")"
	}
	statements := []string{"SELECT 'named'," + Hex("n") + "," + Hex("v") + " FROM (VALUES " + strings.Join(names, ",") +
		") s(n), pg_catalog.current_setting(n,true) v WHERE v IS NOT NULL"}
	if !r.builtIn {
		return statements
	}
	listed := "SELECT context," + Hex("name") + "," + Hex("pg_catalog.current_setting(name)") +
		" FROM pg_catalog.pg_settings WHERE source='session'"
	if slices.Contains(r.names, timeout) {
		// The client's timeout must not cut the reading short.
		return append(statements, "SET LOCAL "+timeout+"=0", listed+" AND name<>'"+timeout+"'")
	}
	return append(statements, listed)
}

// Complete reports whether every setting is read, and not only a few by name.
func (r *Reading) Complete() bool { return r.builtIn }

// Hex wraps a text expression so that its bytes come back in the database's
// encoding, as hexadecimal digits, whatever client_encoding is.
func Hex(expression string) string {
	return "pg_catalog.encode(pg_catalog.convert_to(" + expression + ",pg_catalog.getdatabaseencoding()),'hex')"
}

// Row takes one row of the answer.
func (r *Reading) Row(tag, name, value string) {
	name = strings.ToLower(name)
	if endsWithTransaction(name) {
		return
	}
	r.values[name] = value
	if tag == "superuser" {
		r.privileged = append(r.privileged, name)
	}
}

// Result returns what the server holds and what the client must have. They differ
// where a setting fell back past its startup value. If movable is false, user
// could not set them all again on another server.
func (r *Reading) Result(startup Values, user string, superuser bool) (server, client Values, movable bool) {
	if r.values[authorization] == user {
		delete(r.values, authorization)
	}
	if _, given := startup.Get(role); !given && r.values[role] == "none" {
		delete(r.values, role)
	}
	merged := startup.Map()
	maps.Copy(merged, r.values)
	server, client = Of(r.values), Of(merged)

	movable = len(merged) <= maxSettings && len(client.Packed()) <= maxBytes
	for name, value := range client.Changes(startup) {
		if staysWithServer(name, value) || !superuser && slices.Contains(r.privileged, name) {
			movable = false
		}
	}
	return server, client, movable
}
