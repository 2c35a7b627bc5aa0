package route

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

func TestFind(t *testing.T) {
	c := config.Default()
	c.Domain = "db.test"
	c.Projects["shop"] = config.NewProject("shop", &login.Target{Database: "real"})
	c.Projects["any"] = config.NewProject("any", &login.Target{})
	c.Projects["any"].Hostnames = []string{"vanity.db.test"}
	c.Projects["Big"] = config.NewProject("Big", &login.Target{})
	for _, row := range []struct{ serverName, option, database, fallback, want string }{
		{"shop.db.test", "any", "any", "", "shop real"},
		{"vanity.db.test", "shop", "mine", "", "any mine"},
		{"any.db.test", "", "any", "", "any any"},
		{"any.db.test", "", "proj_any", "", "any postgres"},
		{"nope.db.test", "shop", "shop", "shop", `project not found for hostname "nope.db.test"`},
		{"big.db.test", "", "mine", "", "Big mine"},
		{"db.test", "", "shop", "", "shop real"},
		{"anydb.test", "", "shop", "", "shop real"},
		{"", "any", "shop", "", "any shop"},
		{"", "nope", "shop", "shop", "project not found for option"},
		{"", "", "proj_shop", "any", "shop real"},
		{"", "", "any", "shop", "any postgres"},
		{"", "", "mine", "any", "any mine"},
		{"", "", "mine", "", `project not found for database "mine"`},
	} {
		c.DefaultProject = row.fallback
		id, database, err := New(c).Find(&login.Client{ServerName: row.serverName, Project: row.option, Database: row.database})
		got := id + " " + database
		if err != nil {
			got = err.Error()
		}
		if !strings.HasPrefix(got, row.want) {
			t.Errorf("%+v: got %s", row, got)
		}
	}
}
