package login

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
)

const defaultPort = 5432

var (
	// startupKeys go to the server as they are.
	startupKeys = []string{"application_name", "client_encoding", "options"}

	// ownKeys say where and how to connect.
	ownKeys = []string{
		"host", "hostaddr", "port", "dbname", "user", "password", "connect_timeout",
		"fallback_application_name", "target_session_attrs", "gssencmode",
		"ssl", "sslmode", "sslrootcert", "sslcert", "sslkey", "sslsni", "sslnegotiation",
		"ssl_min_protocol_version", "channel_binding",
	}

	// ignoredKeys tune what pgbeamd decides itself, and weaken nothing by being ignored.
	ignoredKeys = []string{
		"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout",
		"load_balance_hosts", "sslcompression", "max_protocol_version", "krbsrvname", "gsslib",
	}
)

// ParseURL reads a URL as libpq does, and the certificate files that it names.
// Unlike libpq it takes nothing from the environment, and sslmode defaults to
// verify-full. Its errors never quote the password.
func ParseURL(text string) (*Target, error) {
	keys, err := splitURL(text)
	if err != nil {
		return nil, err
	}
	t := &Target{Database: keys["dbname"], User: keys["user"], Password: keys["password"], Params: map[string]string{}}
	if t.Hosts, err = parseHosts(keys); err != nil {
		return nil, err
	}
	if t.security, err = parseSecurity(keys); err != nil {
		return nil, err
	}
	if value := keys["connect_timeout"]; value != "" {
		seconds, err := strconv.ParseInt(value, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("connect_timeout is %q; use a number of seconds", value)
		}
		t.ConnectTimeout = time.Duration(max(seconds, 0)) * time.Second
	}
	keys["application_name"] = cmp.Or(keys["application_name"], keys["fallback_application_name"])
	for _, key := range startupKeys {
		if keys[key] != "" {
			t.Params[key] = keys[key]
		}
	}
	_, err = choice(keys, "target_session_attrs", "any", "read-write", "primary", "read-only", "standby", "prefer-standby")
	if err != nil {
		return nil, err
	}
	return t, nil
}

// splitURL turns a URL into libpq's keywords. net/url cannot: it takes one
// host, and reads + as a space.
func splitURL(text string) (map[string]string, error) {
	scheme, rest, _ := strings.Cut(text, "://")
	if scheme != "postgres" && scheme != "postgresql" || len(scheme) == len(text) {
		return nil, errors.New("the URL must begin with postgres:// or postgresql://")
	}
	raw := map[string]string{}
	authority, _, _ := strings.Cut(rest, "/")
	if at := strings.IndexByte(authority, '@'); at >= 0 && !isQuery(authority[:at]) {
		beforeQuery, _, _ := strings.Cut(authority[at:], "?")
		at += strings.LastIndexByte(beforeQuery, '@')
		raw["user"], raw["password"], _ = strings.Cut(rest[:at], ":")
		rest = rest[at+1:]
	}
	rest, query, _ := strings.Cut(rest, "?")
	hosts, database, _ := strings.Cut(rest, "/")
	if strings.Contains(database, "@") && strings.Contains(hosts, ":") && raw["user"] == "" {
		return nil, errors.New(`the URL has "@" after "/"; write "/" in a password as %2F, and "@" in a database name as %40`)
	}
	raw["dbname"] = database
	var err error
	if raw["host"], raw["port"], err = splitHosts(hosts); err != nil {
		return nil, err
	}
	if err := splitQuery(query, raw); err != nil {
		return nil, err
	}
	for _, key := range slices.Sorted(maps.Keys(raw)) {
		if raw[key], err = url.PathUnescape(raw[key]); err != nil || strings.Contains(raw[key], "\x00") {
			return nil, fmt.Errorf(`the URL's %s has a bad percent escape; write "%%" as %%25`, key)
		}
	}
	return raw, nil
}

// isQuery tells host?user=a@b from user:pass?word@host.
func isQuery(beforeAt string) bool {
	_, query, _ := strings.Cut(beforeAt, "?")
	key, _, ok := strings.Cut(query, "=")
	return ok && slices.Contains(knownKeys(), key)
}

func knownKeys() []string { return slices.Concat(ownKeys, startupKeys, ignoredKeys) }

// splitHosts turns "a:1,[::1]:2" into the lists "a,::1" and "1,2".
func splitHosts(text string) (names, ports string, err error) {
	var nameList, portList []string
	for item := range strings.SplitSeq(text, ",") {
		name, port, _ := strings.Cut(item, ":")
		if inner, ok := strings.CutPrefix(item, "["); ok {
			if name, port, ok = strings.Cut(inner, "]"); !ok || name == "" || port != "" && port[0] != ':' {
				return "", "", errors.New("the URL has a malformed IPv6 address; write it as [::1]:5432")
			}
			port = strings.TrimPrefix(port, ":")
		}
		nameList, portList = append(nameList, name), append(portList, port)
	}
	return strings.Join(nameList, ","), strings.Join(portList, ","), nil
}

func splitQuery(query string, raw map[string]string) error {
	known := knownKeys()
	for pair := range strings.SplitSeq(query, "&") {
		key, value, ok := strings.Cut(pair, "=")
		switch {
		case pair == "":
			continue
		case !ok:
			return errors.New(`the URL has a parameter without "="`)
		case !slices.Contains(known, key):
			nearest := slices.MinFunc(known, func(a, b string) int {
				return levenshtein.ComputeDistance(key, a) - levenshtein.ComputeDistance(key, b)
			})
			return fmt.Errorf("the URL parameter %q is not supported; the nearest is %q", key, nearest)
		}
		raw[key] = value
	}
	return nil
}

func parseHosts(keys map[string]string) ([]Host, error) {
	names, ports := strings.Split(keys["host"], ","), strings.Split(keys["port"], ",")
	addresses := make([]string, len(names))
	if keys["hostaddr"] != "" {
		if addresses = strings.Split(keys["hostaddr"], ","); keys["host"] == "" {
			names = addresses
		}
	}
	if len(addresses) != len(names) || len(ports) != 1 && len(ports) != len(names) {
		return nil, errors.New("the URL's lists of hosts, addresses and ports differ in length")
	}
	hosts := make([]Host, len(names))
	for i, name := range names {
		h := Host{Name: cmp.Or(name, addresses[i]), Port: defaultPort, Address: addresses[i]}
		if h.Name == "" {
			return nil, errors.New("the URL names no host; for a Unix socket add ?host=/var/run/postgresql")
		}
		if _, err := netip.ParseAddr(h.Address); h.Address != "" && err != nil {
			return nil, fmt.Errorf("hostaddr %q is not an IP address", h.Address)
		}
		// A bad port is not quoted: it is often a password with no host behind it.
		if text := ports[i%len(ports)]; text != "" {
			port, err := strconv.ParseUint(text, 10, 16)
			if err != nil || port == 0 {
				return nil, errors.New("the URL has a port that is not a number from 1 to 65535")
			}
			h.Port = uint16(port)
		}
		hosts[i] = h
	}
	return hosts, nil
}

// choice returns the index of a key's value in allowed, and 0 if it is absent.
func choice(keys map[string]string, key string, allowed ...string) (int, error) {
	if keys[key] == "" {
		return 0, nil
	}
	if i := slices.Index(allowed, keys[key]); i >= 0 {
		return i, nil
	}
	return 0, fmt.Errorf("%s is %q; use one of %s", key, keys[key], strings.Join(allowed, ", "))
}
