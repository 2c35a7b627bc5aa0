package serverless

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	headerConnection = "Neon-Connection-String"
	headerRawText    = "Neon-Raw-Text-Output"
	headerArrayMode  = "Neon-Array-Mode"
	headerIsolation  = "Neon-Batch-Isolation-Level"
	headerReadOnly   = "Neon-Batch-Read-Only"
	headerDeferrable = "Neon-Batch-Deferrable"
)

var isolationLevels = map[string]string{
	"readuncommitted": "READ UNCOMMITTED",
	"readcommitted":   "READ COMMITTED",
	"repeatableread":  "REPEATABLE READ",
	"serializable":    "SERIALIZABLE",
}

// headers is what a request says outside its body.
type headers struct {
	host       string
	credential login.Credential
	startup    map[string]string
	style      style
	begin      string // starts a batch's transaction
}

func parseHeaders(header http.Header) (*headers, error) {
	var h headers
	if err := h.parseConnection(header.Get(headerConnection)); err != nil {
		return nil, err
	}
	if h.credential.Password == "" && header.Get("Authorization") != "" {
		return nil, wire.Errorf(wire.CodeFeatureNotSupported, "tokens are not supported: put a password in the connection string")
	}
	flags := map[string]bool{}
	for _, name := range []string{headerRawText, headerArrayMode, headerReadOnly, headerDeferrable} {
		switch value := header.Get(name); strings.ToLower(value) {
		case "true":
			flags[name] = true
		case "false":
			flags[name] = false
		case "":
		default:
			return nil, wire.InvalidParameter(name, value).WithHint("Use true or false.")
		}
	}
	h.style = style{raw: flags[headerRawText], arrays: flags[headerArrayMode]}

	h.begin = "BEGIN"
	if value := header.Get(headerIsolation); value != "" {
		level, ok := isolationLevels[strings.ToLower(strings.ReplaceAll(value, " ", ""))]
		if !ok {
			return nil, wire.InvalidParameter(headerIsolation, value).
				WithHint("Use ReadUncommitted, ReadCommitted, RepeatableRead or Serializable.")
		}
		h.begin += " ISOLATION LEVEL " + level
	}
	// False leaves the role's default in force, as Neon does.
	if flags[headerReadOnly] {
		h.begin += " READ ONLY"
	}
	if flags[headerDeferrable] {
		h.begin += " DEFERRABLE"
	}
	return &h, nil
}

// parseConnection quotes nothing in its errors, since text holds a password.
func (h *headers) parseConnection(text string) error {
	problem := func(what string) error {
		return wire.Errorf(wire.CodeProtocolViolation, "the %s header %s", headerConnection, what).
			WithHint("It takes postgres://USER:PASSWORD@HOST/DATABASE, with special characters percent-encoded.")
	}
	u, err := url.Parse(text)
	switch {
	case text == "":
		return problem("is missing")
	case err != nil || u.Scheme != "postgres" && u.Scheme != "postgresql":
		return problem("is not a PostgreSQL URL")
	case u.User.Username() == "":
		return problem("names no user")
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return problem("has malformed parameters")
	}
	h.host = serverName(u.Host)
	h.credential.User = u.User.Username()
	h.credential.Password, _ = u.User.Password()
	h.startup = map[string]string{"client_encoding": "UTF8"}
	if database := strings.TrimPrefix(u.Path, "/"); database != "" {
		h.startup["database"] = database
	}
	// The others, such as sslmode, are about a TCP connection.
	for _, name := range []string{"options", "application_name"} {
		if value := query.Get(name); value != "" {
			h.startup[name] = value
		}
	}
	return nil
}
