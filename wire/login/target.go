package login

import (
	"crypto/subtle"
	"maps"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Host is one PostgreSQL server.
type Host struct {
	Name    string // a DNS name, an IP address, or the directory of a Unix socket
	Port    uint16
	Address string // libpq's hostaddr: dialled in place of Name, which TLS still checks
}

// String returns host:port.
func (h Host) String() string { return net.JoinHostPort(h.Name, strconv.Itoa(int(h.Port))) }

// IsUnix reports whether Name is the directory of a Unix socket.
func (h Host) IsUnix() bool { return h.Address == "" && strings.HasPrefix(h.Name, "/") }

// endpoint returns the network and address to dial.
func (h Host) endpoint() (network, address string) {
	port := strconv.Itoa(int(h.Port))
	switch {
	case h.IsUnix():
		return "unix", filepath.Join(h.Name, ".s.PGSQL."+port)
	case h.Address != "":
		return "tcp", net.JoinHostPort(h.Address, port)
	default:
		return "tcp", net.JoinHostPort(h.Name, port)
	}
}

// Target is an upstream URL, parsed. It is immutable.
type Target struct {
	Hosts    []Host
	Database string // empty if the URL names none
	User     string
	Password string

	// Params are the startup parameters in the URL, such as options. Dial sends
	// them beneath its caller's.
	Params map[string]string

	// ConnectTimeout bounds each Open and Dial. Zero leaves that to the context.
	ConnectTimeout time.Duration

	security security
}

// SSLMode returns the sslmode in force.
func (t *Target) SSLMode() string { return t.security.mode.String() }

// String returns the URL without its password and parameters.
func (t *Target) String() string {
	hosts := make([]string, len(t.Hosts))
	for i, h := range t.Hosts {
		if h.IsUnix() {
			h.Name = url.PathEscape(h.Name)
		}
		hosts[i] = h.String()
	}
	user := ""
	if t.User != "" {
		user = url.User(t.User).String() + "@"
	}
	return "postgres://" + user + strings.Join(hosts, ",") + "/" + url.PathEscape(t.Database) + "?sslmode=" + t.SSLMode()
}

// MarshalText keeps the password out of JSON and logs.
func (t *Target) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// Equal reports whether both lead to the same servers in the same way, the
// content of certificate files included.
func (t *Target) Equal(o *Target) bool {
	if t == nil || o == nil {
		return t == o
	}
	return slices.Equal(t.Hosts, o.Hosts) && maps.Equal(t.Params, o.Params) &&
		t.Database == o.Database && t.User == o.User && t.Password == o.Password &&
		t.ConnectTimeout == o.ConnectTimeout && t.security == o.security
}

// Credential proves a user to PostgreSQL: a password, or the SCRAM keys that
// Client.SCRAM recovered.
type Credential struct {
	User, Password       string
	ClientKey, ServerKey []byte
}

// Equal compares the secrets in constant time.
func (c Credential) Equal(o Credential) bool {
	same := subtle.ConstantTimeCompare([]byte(c.Password), []byte(o.Password)) &
		subtle.ConstantTimeCompare(c.ClientKey, o.ClientKey) &
		subtle.ConstantTimeCompare(c.ServerKey, o.ServerKey)
	return same == 1 && c.User == o.User
}

// String returns the user alone, so that printing a Credential is safe.
func (c Credential) String() string { return c.User }
