package settings

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
)

// Our own variables live on the server as custom settings, so they follow the
// same commit and rollback rules as any other. We only check and read them.
const (
	ownPrefix   = "pgbeam."
	cacheName   = ownPrefix + "cache"
	ttlName     = ownPrefix + "cache_ttl"
	debugName   = ownPrefix + "debug"
	longestTTL  = 365 * 24 * time.Hour
	codeUnknown = "42704"
)

// Switch is a variable that may be left to the project's default.
type Switch uint8

// The positions of a Switch.
const (
	Unset Switch = iota
	On
	Off
)

// Variables are a client's pgbeam.* settings.
type Variables struct {
	TTL    time.Duration
	HasTTL bool
	Cache  Switch
	Debug  bool
}

// IsOwn reports whether name is in our namespace.
func IsOwn(name string) bool { return strings.HasPrefix(name, ownPrefix) }

// CheckName rejects a name in our namespace that is not one of our variables.
func CheckName(name string) *wire.Error {
	if IsOwn(name) && name != cacheName && name != ttlName && name != debugName {
		return wire.Errorf(codeUnknown, "unrecognized configuration parameter %q", name).
			WithHint("pgbeamd has pgbeam.cache, pgbeam.cache_ttl and pgbeam.debug.")
	}
	return nil
}

// Check rejects a bad name or value in our namespace.
func Check(name, value string) *wire.Error {
	switch name {
	case cacheName, debugName:
		if parseSwitch(value) == Unset {
			return wire.InvalidParameter(name, value).WithHint("Use on or off.")
		}
	case ttlName:
		if _, ok := parseTTL(value); !ok {
			return wire.InvalidParameter(name, value).WithHint("Use a number of seconds, or a duration such as '5min'.")
		}
	}
	return CheckName(name)
}

// CheckCall is Check for the arguments of set_config. An empty value is not known,
// or a reset.
func CheckCall(name, value []byte) *wire.Error {
	switch {
	case len(name) < len(ownPrefix) || !bytes.EqualFold(name[:len(ownPrefix)], []byte(ownPrefix)):
		return nil
	case len(value) == 0:
		return CheckName(Fold(name))
	}
	return Check(Fold(name), string(value))
}

// DebugSwitch returns what setting name to value does to pgbeam.debug.
func DebugSwitch(name, value string) Switch {
	if name != debugName {
		return Unset
	}
	return parseSwitch(value)
}

// BeforeShow returns a statement that, for the rest of the transaction, gives a
// variable the value that SHOW should report: its default if it has none, and for a
// switch the word that PostgreSQL would use.
func BeforeShow(name string, cacheEnabled bool, maxAge time.Duration) string {
	fallback, on, off := "off", "{"+strings.Join(onWords, ",")+"}", "{"+strings.Join(offWords, ",")+"}"
	switch {
	case name == ttlName:
		fallback, on, off = strconv.FormatFloat(maxAge.Seconds(), 'f', -1, 64), "{}", "{}"
	case name == cacheName && cacheEnabled:
		fallback = "on"
	}
	value := "CASE WHEN v='' THEN " + literal(fallback) + " WHEN pg_catalog.lower(v)=ANY(" + literal(on) + ") THEN 'on'" +
		" WHEN pg_catalog.lower(v)=ANY(" + literal(off) + ") THEN 'off' ELSE v END"
	return "SELECT " + setConfig(name, value, true) + " FROM COALESCE(pg_catalog.current_setting(" + literal(name) + ",true),'') v"
}

// variablesOf treats a value that a function slipped past Check as unset.
func variablesOf(values map[string]string) Variables {
	v := Variables{Cache: parseSwitch(values[cacheName]), Debug: parseSwitch(values[debugName]) == On}
	v.TTL, v.HasTTL = parseTTL(values[ttlName])
	return v
}

var (
	onWords  = []string{"on", "true", "t", "yes", "y", "1"}
	offWords = []string{"off", "false", "f", "no", "n", "0"}
)

func parseSwitch(value string) Switch {
	switch value = strings.ToLower(value); {
	case slices.Contains(onWords, value):
		return On
	case slices.Contains(offWords, value):
		return Off
	}
	return Unset
}

func parseTTL(value string) (time.Duration, bool) {
	ttl, ok := parseDuration(value, "s")
	return ttl, ok && ttl >= 0 && ttl <= longestTTL
}

// parseDuration reads a time as PostgreSQL writes it. A bare number counts in unit.
func parseDuration(value, unit string) (time.Duration, bool) {
	if value == "" {
		return 0, false
	}
	value = strings.Replace(strings.ReplaceAll(value, " ", ""), "min", "m", 1)
	d, err := time.ParseDuration(value)
	if err != nil {
		d, err = time.ParseDuration(value + unit)
	}
	return d, err == nil
}
