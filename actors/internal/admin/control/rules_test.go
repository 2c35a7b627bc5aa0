package control

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

func TestAStoredRuleKeepsItsShapeButNotItsValues(t *testing.T) {
	for _, query := range []string{
		"select * from t where name = 'private'",
		"SELECT * FROM t WHERE name = 'private' AND tenant = pg_catalog.CURRENT_SETTING( 'app.tenant', true)::int",
		"SELECT * FROM t WHERE day = 'today'",
	} {
		stored := withoutValues(query)
		var before, after sqlscan.Scan
		before.Read([]byte(query), dialect)
		after.Read([]byte(stored), dialect)
		if before.Shape != after.Shape || normalize(stored) != normalize(query) || strings.Contains(stored, "private") {
			t.Errorf("%s is stored as %s", query, stored)
		}
	}
}
