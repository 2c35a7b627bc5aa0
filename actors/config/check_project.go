package config

import (
	"math"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config/internal/tree"
)

// holderIdleTimeout keeps a forgotten transaction from holding a database awake.
const holderIdleTimeout = 15 * time.Minute

func (p *Project) check(d *decoder, at place) {
	if p.Upstream == nil {
		d.fail(at.at("upstream"), `is required, as in "postgres://db.internal:5432/shop"`)
		return
	}
	for i, name := range p.Hostnames {
		p.Hostnames[i] = d.hostname(at.at("hostnames").item(i), name)
	}
	for i := range p.Cache.Rules {
		p.Cache.Rules[i].inherit(p.Cache, at.at("cache").at("rules").item(i))
	}
	if p.Wake != nil && !at.has("client_idle_timeout") {
		p.ClientIdleTimeout, p.IdleHoldersOnly = holderIdleTimeout, true
	}
	d.region(at.at("home_region"), p.HomeRegion)
	p.checkLimits(d, at)
	p.checkServiceUser(d, at)
}

func (p *Project) checkLimits(d *decoder, at place) {
	if p.MinPoolSize > p.PoolSize {
		d.fail(at.at("min_pool_size"), "%d is more than pool_size, which is %d", p.MinPoolSize, p.PoolSize)
	}
	if p.QueriesPerSecond > 0 && p.Burst == 0 {
		p.Burst = int(math.Ceil(p.QueriesPerSecond))
	}
}

func (p *Project) checkServiceUser(d *decoder, at place) {
	if p.ServiceUser == "" && p.ServicePassword != "" {
		if p.ServiceUser = p.Upstream.User; p.ServiceUser == "" {
			d.fail(at.at("service_password"), "needs service_user too")
		}
	}
	if p.ServicePassword == "" && p.Upstream.Password != "" && (p.ServiceUser == "" || p.ServiceUser == p.Upstream.User) {
		p.ServiceUser, p.ServicePassword = p.Upstream.User, p.Upstream.Password
	}
	if p.ServiceUser != "" {
		return
	}
	if p.Auth == AuthSCRAM && p.PoolMode != Bridge {
		d.fail(at.at("auth"), `"scram" needs service_user, to read the verifiers`)
	}
	if p.Cache.Invalidate == InvalidateStream {
		d.fail(at.at("cache").at("invalidate"), `"stream" needs service_user, to follow logical replication`)
	}
}

func (r *Rule) check(d *decoder, at place) {
	if strings.TrimSpace(r.Query) == "" {
		d.fail(at.at("query"), `is required, as in "SELECT * FROM products WHERE id = $1"`)
	}
	// PostgreSQL reads it as part of a name, so the rule would never match.
	if strings.ContainsRune(r.Query, '\u00a0') {
		d.fail(at.at("query"), "holds a non-breaking space, as text copied from a web page may; type it again")
	}
}

func (r *Rule) inherit(cache ProjectCache, at place) {
	if !at.has("max_age") {
		r.MaxAge = cache.MaxAge
	}
	if !at.has("swr") {
		r.SWR = cache.SWR
	}
}

// driverKeys lists the keys of each driver, and how many of the first are required.
var driverKeys = []struct {
	driver   Driver
	keys     []string
	required int
}{
	{DriverCommand, []string{"start", "stop"}, 2},
	{DriverHTTP, []string{"start_url", "stop_url", "method", "headers"}, 2},
	{DriverKubernetes, []string{"kubernetes"}, 1},
}

func (w *Wake) check(d *decoder, at place) {
	if w.Driver == DriverCommand && !d.local {
		d.fail(at.at("driver"), `only the settings file may define a command; use "http" or "kubernetes"`)
		return
	}
	for _, own := range driverKeys {
		for i, key := range own.keys {
			if own.driver != w.Driver && at.has(key) {
				d.fail(at.at(key), "belongs to driver %q, but the driver is %q", own.driver, w.Driver)
			} else if own.driver == w.Driver && i < own.required && !at.has(key) {
				d.fail(at.at(key), "is required by driver %q", w.Driver)
			}
		}
	}
	for key, command := range map[string][]string{"start": w.Start, "stop": w.Stop} {
		if at.has(key) && (len(command) == 0 || command[0] == "") {
			d.fail(at.at(key), "needs a program to run")
		}
	}
	for key, text := range map[string]string{"start_url": w.StartURL, "stop_url": w.StopURL} {
		if u, err := url.Parse(text); at.has(key) && (err != nil || u.Host == "" || !hasScheme(text, "http", "https")) {
			d.fail(at.at(key), "is not an http:// or https:// URL")
		}
	}
	for name, value := range w.Headers {
		if !headerName.MatchString(name) || strings.ContainsAny(value, "\r\n") {
			d.fail(at.at("headers").at(name), "is not a valid HTTP header")
		}
	}
}

var (
	headerName = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")
	objectName = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$`)
)

func (k *Kubernetes) check(d *decoder, at place) {
	if k.Name == "" {
		d.fail(at.at("name"), "is required: the %s to scale", k.Kind)
	}
	for key, name := range map[string]string{"name": k.Name, "namespace": k.Namespace, "config_map": k.ConfigMap} {
		if name != "" && !objectName.MatchString(name) {
			d.fail(at.at(key), "%q is not a Kubernetes name, which has lower-case letters, digits, hyphens and dots", clip(name))
		}
	}
	if len(k.ConfigData) > 0 && k.ConfigMap == "" {
		d.fail(at.at("config_data"), "needs config_map, to be written to")
	}
}

func members(table *tree.Value) []*tree.Value {
	if table == nil {
		return nil
	}
	return table.Items
}
