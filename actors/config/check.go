package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

func (c *Config) check(d *decoder, p place) {
	if c.StateDir == "" {
		d.fail(p.at("state_dir"), "must be set, because this user has no home directory")
	}
	if c.Domain != "" {
		c.Domain = d.hostname(p.at("domain"), strings.TrimPrefix(strings.TrimPrefix(c.Domain, "*"), "."))
	}
	if c.ControlURL != "" && !hasScheme(c.ControlURL, "postgres", "postgresql") {
		d.fail(p.at("control_url"), "the URL must begin with postgres:// or postgresql://")
	}
	if c.Node != nil && c.Node.lone() {
		c.Node, c.loneNode = nil, c.Node
	}
	c.checkListeners(d, p)
	c.checkProjects(d, p)
}

func (c *Config) checkListeners(d *decoder, p place) {
	taken := map[string]string{}
	claim := func(p place, address string) {
		if err := checkAddress(address); err != nil {
			d.fail(p, "%v", err)
		} else if other, ok := taken[address]; ok && !strings.HasSuffix(address, ":0") {
			d.fail(p, "%s is taken by %s", address, other)
		}
		taken[address] = p.path
	}
	if len(c.Listen) == 0 {
		d.fail(p.at("listen"), "needs at least one address")
	}
	for i, address := range c.Listen {
		if strings.Contains(address, "/") && !strings.Contains(address, "://") {
			c.Listen[i], _ = d.path(address)
			continue
		}
		claim(p.at("listen").item(i), address)
	}
	claim(p.at("admin").at("listen"), c.Admin.Listen)
	if c.HTTP != nil {
		claim(p.at("http").at("listen"), c.HTTP.Listen)
	}
	if c.Node != nil && c.Node.Listen != "" {
		claim(p.at("node").at("listen"), c.Node.Listen)
	}
}

func checkAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil || strings.ContainsAny(host, "/ *") {
		return fmt.Errorf(`%q is not host:port; write it like "127.0.0.1:6432", "[::1]:6432" or ":6432"`, clip(address))
	}
	return nil
}

func (c *Config) checkProjects(d *decoder, p place) {
	ids, hostnames := map[string]string{}, map[string]string{}
	for _, member := range members(p.Get("projects")) {
		project, at := c.Projects[member.Key], p.at("projects").at(member.Key)
		project.ID = member.Key
		if err := checkID(project.ID); err != nil {
			d.fail(at, "%v", err)
		}
		if other, ok := ids[strings.ToLower(project.ID)]; ok {
			d.fail(at, "differs from project %q only in case, which host names ignore", other)
		}
		ids[strings.ToLower(project.ID)] = project.ID
		for i, name := range project.Hostnames {
			if other, ok := hostnames[name]; ok && other != project.ID {
				d.fail(at.at("hostnames").item(i), "%q already belongs to project %q", name, other)
			}
			hostnames[name] = project.ID
		}
	}
	// With a control database, or no project in the file, the default may be one made through the API.
	if c.DefaultProject != "" && c.Projects[c.DefaultProject] == nil && len(c.Projects) > 0 && c.ControlURL == "" {
		d.fail(p.at("default_project"), "there is no project %q; did you mean %q?",
			clip(c.DefaultProject), nearest(c.DefaultProject, slices.Sorted(maps.Keys(c.Projects))))
	}
}

func (t *TLS) check(d *decoder, p place) {
	switch {
	case t.CertFile == "" && t.KeyFile == "":
	case t.KeyFile == "":
		d.fail(p.at("cert_file"), "needs key_file too")
	case t.CertFile == "":
		d.fail(p.at("key_file"), "needs cert_file too")
	default:
		if _, err := tls.LoadX509KeyPair(t.CertFile, t.KeyFile); err != nil {
			d.fail(p.at("cert_file"), "%v", err)
		}
	}
}

func (a *Admin) check(d *decoder, p place) {
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if p.has("token") && (a.Token == "" || strings.ContainsFunc(a.Token, unfit)) {
		d.fail(p.at("token"), "must be ASCII without spaces, and not empty; leave it out to have one generated")
	}
}

func (h *HTTP) check(d *decoder, p place) {
	if !p.has("tls") {
		host, _, _ := net.SplitHostPort(h.Listen)
		address, _ := netip.ParseAddr(host)
		h.TLS = host != "localhost" && !address.IsLoopback()
	}
	for i, origin := range h.CORSOrigins {
		origin = strings.ToLower(strings.TrimSuffix(origin, "/"))
		h.CORSOrigins[i] = origin
		if u, err := url.Parse(origin); origin != "*" && (err != nil || u.Host == "" || origin != u.Scheme+"://"+u.Host) {
			d.fail(p.at("cors_origins").item(i), `%q is not an origin; write it like "https://app.example.com", or "*"`, clip(origin))
		}
	}
}

func (c *Cache) check(d *decoder, p place) {
	if !p.has("max_result") {
		c.MaxResult = min(c.MaxResult, c.Memory/4)
	} else if c.MaxResult > c.Memory {
		d.fail(p.at("max_result"), "is larger than the whole of cache.memory")
	}
	if c.Valkey == "" {
		return
	}
	if scheme, _, ok := strings.Cut(c.Valkey, "://"); !ok || !strings.HasPrefix(scheme, "redis") &&
		!strings.HasPrefix(scheme, "valkey") && scheme != "unix" {
		d.fail(p.at("valkey"), "the URL must begin with redis://, rediss://, valkey://, valkeys:// or unix://")
	}
}

func hasScheme(text string, schemes ...string) bool {
	scheme, _, ok := strings.Cut(text, "://")
	return ok && slices.Contains(schemes, scheme)
}

// hostname returns a DNS name as it is compared.
func (d *decoder) hostname(p place, name string) string {
	const maxName = 253
	name = strings.ToLower(strings.TrimSuffix(name, "."))
	if len(name) > maxName || !isDottedName(name) {
		d.fail(p, `%q is not a host name; write it like "db.example.com", with no port or wildcard`, clip(name))
	}
	return name
}

func checkID(id string) error {
	if !isLabel(id) {
		return errors.New("a project's ID has 1 to 63 letters, digits, hyphens and underscores, and does not begin with a hyphen")
	}
	if strings.EqualFold(id, ConsoleDatabase) {
		return fmt.Errorf("%q is the name of the SQL console; choose another ID", ConsoleDatabase)
	}
	return nil
}

func isDottedName(text string) bool {
	return !slices.ContainsFunc(strings.Split(text, "."), func(label string) bool { return !isLabel(label) })
}

func isLabel(text string) bool {
	const (
		maxLabel = 63
		allowed  = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	)
	return text != "" && len(text) <= maxLabel && text[0] != '-' && strings.Trim(text, allowed) == ""
}
