package settings

import (
	"hash/maphash"
	"maps"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

var seed = maphash.MakeSeed()

// Profile is a client's settings and all that follows from them. It is immutable,
// so that equal clients can share one.
type Profile struct {
	Startup Values // from the login; RESET returns to these
	Current Values // what differs from a server's defaults, Startup included
	Status  Values // what the client was told by ParameterStatus

	// ParseKey is equal for clients to whom one SQL text means the same.
	ParseKey uint64
	// ResultKey holds what can change the result of any query. FullKey adds what
	// can change the result of one that reads settings.
	ResultKey, FullKey []byte

	Dialect   sqlscan.Dialect
	Variables Variables
	// Timeout is the shorter of statement_timeout and lock_timeout, if it set either.
	Timeout time.Duration
	// Serializable is set if transactions default to a level that a standby refuses.
	Serializable bool
	// Superuser is set if the user who logged in is one.
	Superuser bool
	// Immovable is set if Startup holds a setting that must stay with one server.
	Immovable bool
}

// AtLogin returns the profile of a client that logged in with startup and was
// told status.
func AtLogin(startup []login.Setting, status map[string]string) *Profile {
	values := make(map[string]string, len(startup))
	for _, s := range startup {
		if !endsWithTransaction(s.Name) {
			values[s.Name] = s.Value
		}
	}
	// The server's spelling is complete where the client's may not be: DateStyle
	// "ISO" would keep the field order of whoever had the server before.
	for name, value := range status {
		name = strings.ToLower(name)
		if _, given := values[name]; given {
			values[name] = value
		}
	}
	delete(values, authorization) // PostgreSQL overrides it at login
	p := newProfile(Of(values), Of(values), Of(status))
	_, actsAsRole := values[role]
	p.Superuser = status["is_superuser"] == "on" && !actsAsRole
	return p
}

// Resume returns the profile of a client that logged in on another node.
func Resume(startup, current, status Values, superuser bool) *Profile {
	p := newProfile(startup, current, status)
	p.Superuser = superuser
	return p
}

// With returns the profile after the settings or their reported values changed.
func (p *Profile) With(current, status Values) *Profile {
	if current == p.Current && status == p.Status {
		return p
	}
	return Resume(p.Startup, current, status, p.Superuser)
}

func newProfile(startup, current, status Values) *Profile {
	p := &Profile{Startup: startup, Current: current, Status: status}
	values := current.Map()
	for name, value := range status.All() {
		if name = strings.ToLower(name); ShapesParse(name) {
			values[name] = value
		}
	}
	for name, value := range startup.All() {
		p.Immovable = p.Immovable || staysWithServer(name, value)
	}
	p.Dialect = sqlscan.DialectOf(values["client_encoding"], values["standard_conforming_strings"] != "off")
	p.Variables = variablesOf(values)
	for _, name := range []string{timeout, "lock_timeout"} {
		if d, _ := parseDuration(values[name], "ms"); d > 0 && (p.Timeout == 0 || d < p.Timeout) {
			p.Timeout = d
		}
	}
	p.Serializable = strings.EqualFold(values["default_transaction_isolation"], "serializable")

	p.FullKey = []byte(Of(values).Packed())
	maps.DeleteFunc(values, func(name, _ string) bool { return leavesResults(name) })
	p.ResultKey = []byte(Of(values).Packed())
	maps.DeleteFunc(values, func(name, _ string) bool { return !ShapesParse(name) && !resolvesNames(name) })
	p.ParseKey = maphash.String(seed, Of(values).Packed())
	return p
}
