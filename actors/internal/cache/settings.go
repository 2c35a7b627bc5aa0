package cache

import (
	"fmt"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// Policy says whether a query is cached, and for how long.
type Policy struct {
	Enabled     bool
	ByRule      bool // a rule for its shape said so, not the project's default
	MaxAge, SWR time.Duration
}

func (p Policy) freshness() cachestore.Freshness {
	return cachestore.Freshness{MaxAge: p.MaxAge, SWR: p.SWR}
}

// settings is an immutable snapshot of all that a look-up needs.
type settings struct {
	fallback Policy
	rules    map[uint64]Policy
	mode     config.Invalidate
	service  login.Credential

	variant, source string // as given to the store; source is "" under ttl
	space           *cachestore.Space
}

// newSettings keeps old's space if its entries are still good. old may be nil.
func (d *Database) newSettings(c *config.Project, old *settings) *settings {
	place := describe(c.Upstream, d.options.Database)
	s := &settings{
		fallback: Policy{Enabled: c.Cache.Enabled, MaxAge: c.Cache.MaxAge, SWR: c.Cache.SWR},
		rules:    compile(c.Cache.Rules),
		mode:     c.Cache.Invalidate,
		service:  login.Credential{User: c.ServiceUser, Password: c.ServicePassword},
		variant:  fmt.Sprintf("%s %q %s", place, c.Upstream.Params, c.Cache.Invalidate),
	}
	if s.mode != config.InvalidateTTL {
		s.source = place
	}
	if old != nil && old.variant == s.variant {
		s.space = old.space
		return s
	}
	s.space = d.options.Store.Space(cachestore.SpaceOptions{
		Project: c.ID, Variant: s.variant, Source: s.source, OnInvalidate: d.options.OnInvalidate,
	})
	return s
}

// describe names a database alike for every project and node that lists the same
// hosts, in any order and with any credentials.
func describe(t *login.Target, database string) string {
	hosts := make([]string, len(t.Hosts))
	for i, h := range t.Hosts {
		hosts[i] = h.String() + h.Address
	}
	slices.Sort(hosts)
	return fmt.Sprintf("%q %q", hosts, database)
}

func compile(rules []config.Rule) map[uint64]Policy {
	policies := make(map[uint64]Policy, len(rules))
	var scan sqlscan.Scan
	for _, rule := range rules {
		scan.Read([]byte(rule.Query), sqlscan.DialectOf("UTF8", true))
		policies[scan.Shape] = Policy{Enabled: rule.Enabled, ByRule: true, MaxAge: rule.MaxAge, SWR: rule.SWR}
	}
	return policies
}
