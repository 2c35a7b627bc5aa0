// Package route decides which project and database a client reaches.
package route

import (
	"cmp"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const databasePrefix = "proj_"

// Table is the routing of one Config. It is immutable.
type Table struct {
	config    *config.Config
	hostnames map[string]*config.Project
	// capitalised holds the projects whose ID has capitals, which a server name never has.
	capitalised map[string]*config.Project
}

// New indexes c.
func New(c *config.Config) Table {
	t := Table{config: c, hostnames: map[string]*config.Project{}, capitalised: map[string]*config.Project{}}
	for _, p := range c.Projects {
		if label := strings.ToLower(p.ID); label != p.ID && (t.capitalised[label] == nil || p.ID < t.capitalised[label].ID) {
			t.capitalised[label] = p
		}
		for _, name := range p.Hostnames {
			t.hostnames[name] = p
		}
	}
	return t
}

// Find returns the ID of the client's project, and the database to use upstream.
func (t Table) Find(c *login.Client) (id, database string, err error) {
	p, err := t.byAddress(c)
	if err != nil {
		return "", "", err
	}
	database = c.Database
	if p == nil {
		if p = t.byDatabase(database); p != nil {
			database = ""
		}
	}
	if p = cmp.Or(p, t.config.Projects[t.config.DefaultProject]); p == nil {
		return "", "", wire.ProjectNotFoundForDatabase(c.Database)
	}
	if database == databasePrefix+p.ID {
		database = ""
	}
	return p.ID, cmp.Or(p.Upstream.Database, database, "postgres"), nil
}

// byAddress tries the server name and then the options. A client that asks for
// a project in these ways must not end up in another, so an unknown one is an error.
func (t Table) byAddress(c *login.Client) (*config.Project, error) {
	if p := t.hostnames[c.ServerName]; p != nil {
		return p, nil
	}
	if t.config.Domain != "" && strings.HasSuffix(c.ServerName, "."+t.config.Domain) {
		label, _, _ := strings.Cut(c.ServerName, ".")
		if p := cmp.Or(t.config.Projects[label], t.capitalised[label]); p != nil {
			return p, nil
		}
		return nil, wire.ProjectNotFoundForHostname(c.ServerName)
	}
	p := t.config.Projects[c.Project]
	if p == nil && c.Project != "" {
		return nil, wire.Errorf(wire.CodeRejected, `project not found for option "project=%s"`, c.Project).
			WithHint("Check the project's ID in options.")
	}
	return p, nil
}

func (t Table) byDatabase(database string) *config.Project {
	return cmp.Or(t.config.Projects[strings.TrimPrefix(database, databasePrefix)], t.config.Projects[database])
}
