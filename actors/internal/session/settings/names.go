package settings

import (
	"slices"
	"strings"
)

const (
	role          = "role"
	authorization = "session_authorization"
	timeout       = "statement_timeout"
)

// Fold returns a name in lower case as PostgreSQL has it, which knows only ASCII.
func Fold(name []byte) string {
	folded := slices.Clone(name)
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] = c + 'a' - 'A'
		}
	}
	return string(folded)
}

// isCustom reports whether name belongs to an application or an extension.
// pg_settings does not list such a setting, so it has to be asked for by name.
func isCustom(name string) bool { return strings.Contains(name, ".") }

// isIdentity reports whether name sets who the session acts as.
func isIdentity(name string) bool { return name == role || name == authorization }

// ShapesParse reports whether the value of name at Parse is built into a
// statement for good, as the time zone is into a timestamp literal.
func ShapesParse(name string) bool {
	switch name {
	case "timezone", "timezone_abbreviations", "datestyle", "intervalstyle", "lc_monetary",
		"array_nulls", "transform_null_equals", "xmloption", "backslash_quote":
		return true
	}
	return ShapesText(name)
}

// ShapesText reports whether name decides how SQL text splits into tokens.
func ShapesText(name string) bool {
	return name == "client_encoding" || name == "standard_conforming_strings"
}

// resolvesNames reports whether name decides which objects a statement means.
// PostgreSQL analyses a statement again when one of these changes.
func resolvesNames(name string) bool { return name == "search_path" || isIdentity(name) }

// leavesResults reports whether name changes only the results of queries that
// ask for its value.
func leavesResults(name string) bool {
	switch name {
	case "application_name", timeout, "lock_timeout", "transaction_timeout", "idle_in_transaction_session_timeout":
		return true
	}
	return strings.HasPrefix(name, ownPrefix)
}

// endsWithTransaction reports whether name never outlives a transaction.
func endsWithTransaction(name string) bool {
	return name == "transaction_isolation" || name == "transaction_read_only" || name == "transaction_deferrable"
}

// isQuotedList reports whether SET would take a list in one string for a single
// element, and quote it.
func isQuotedList(name string) bool {
	return name == "search_path" || name == "temp_tablespaces" || strings.HasSuffix(name, "_preload_libraries")
}

// staysWithServer reports whether a setting cannot be moved to another server:
// temp_buffers cannot change once a server has used a temporary table, and
// idle_session_timeout would end a server that sits in its pool.
func staysWithServer(name, value string) bool {
	return name == "temp_buffers" || name == "idle_session_timeout" && value != "0"
}
