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

const (
	defaultTag = "default role"
	// setsCustom finds the name in SET a.b and in set_config('a.b', ...).
	setsCustom   = `(?:set_config\s*\(\s*'+|\mset\s+(?:session\s+)?)([a-z_][a-z0-9_]*\.[a-z0-9_.]+)`
	firstUserOID = "16384"
)

// Touched is what a transaction may have set. The zero Touched is nothing.
type Touched struct {
	custom  []string
	builtIn bool
	timeout bool
	// Unseen is set if functions ran whose source we could not read.
	Unseen bool
}

// Add records a setting that may have changed; "" stands for any built-in one.
// It reports false if the setting could not be read back.
func (t *Touched) Add(name string) bool {
	switch {
	case !isCustom(name):
		t.builtIn = t.builtIn || !isIdentity(name)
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
	names       []string // asked for one by one
	unseen      bool     // so is each custom setting that the source of any function may set
	builtIn     bool     // pg_settings is read too, at about a millisecond
	values      map[string]string
	privileged  []string
	defaultRole string
}

// Read begins to read back what was touched on a server that held current.
func Read(current Values, t Touched) *Reading {
	r := &Reading{builtIn: t.builtIn, unseen: t.Unseen, values: current.Map(), names: append([]string{role, authorization}, t.custom...)}
	if !t.builtIn {
		return r
	}
	for name := range current.All() {
		if isCustom(name) && !slices.Contains(r.names, name) {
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
	asked := "VALUES " + strings.Join(names, ",")
	if r.unseen {
		asked += " UNION SELECT m[1] FROM pg_catalog.pg_proc, pg_catalog.regexp_matches(prosrc," + literal(setsCustom) +
			",'gi') m WHERE oid>=" + firstUserOID
	}
	statements := []string{"SELECT 'named'," + Hex("n") + "," + Hex("v") + " FROM (" + asked +
		") s(n), pg_catalog.current_setting(n,true) v WHERE v IS NOT NULL"}
	listed := "SELECT context," + Hex("name") + "," + Hex("pg_catalog.current_setting(name)") +
		" FROM pg_catalog.pg_settings WHERE source='session'"
	switch {
	case !r.builtIn:
	case slices.Contains(r.names, timeout): // the client's timeout must not cut the reading short
		statements = append(statements, "SET LOCAL "+timeout+"=0", listed+" AND name<>'"+timeout+"'")
	default:
		statements = append(statements, listed)
	}
	// The role has a default too, which shows only when it is reset.
	return append(statements, "SELECT '"+defaultTag+"','',"+Hex("pg_catalog.set_config('"+role+"',NULL,true)"))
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
	if tag == defaultTag {
		r.defaultRole = value
		return
	}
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
	_, given := startup.Get(role)
	if _, other := r.values[authorization]; !given && !other && r.values[role] == r.defaultRole {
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
