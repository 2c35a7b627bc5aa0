package drivers

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const dumped = `
CREATE SCHEMA "Odd Name";
CREATE TYPE mood AS ENUM ('sad', 'ok');
CREATE TABLE people(id serial PRIMARY KEY, name text, mood mood, born timestamptz, weight float8);
CREATE TABLE "Odd Name".pets(owner int REFERENCES people, photo bytea);
CREATE VIEW cheerful AS SELECT name FROM people WHERE mood = 'ok';
CREATE FUNCTION shout(text) RETURNS text IMMUTABLE LANGUAGE sql SET search_path = '' AS 'SELECT upper($1)';
CREATE INDEX ON people (shout(name));
INSERT INTO people SELECT g, E'ü\t\\' || g, 'ok', to_timestamp(g), 1 / g::float8 FROM generate_series(1, 5000) g;
INSERT INTO "Odd Name".pets SELECT g, sha256(g::text::bytea) FROM generate_series(1, 5000) g;
SELECT setval('people_id_seq', 5000), lo_from_bytea(424242, repeat('large', 50000)::bytea)`

// A dump names the database's version and may hold a random key for psql.
var incidental = regexp.MustCompile(`(?m)^(--|\\(un)?restrict ).*$`)

func TestDumpAndRestore(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"serial": {"--format=custom"}, "parallel": {"--format=directory", "--jobs=2"}} {
		t.Run(name, func(t *testing.T) {
			from, to := newTarget(t, "", dumped), newTarget(t, "")
			// Another client stays connected, and must not inherit the tools' empty search_path.
			bystander := rig.Connect(t, from.addr, from.database)
			archive := filepath.Join(t.TempDir(), "archive")
			rig.Run(t, rig.Tool(t, "pg_dump"), append(flags, "--file", archive, from.url())...)
			rig.Run(t, rig.Tool(t, "pg_restore"), append(flags, "--exit-on-error", "--dbname", to.url(), archive)...)
			bystander.Exec(t, "SELECT FROM people LIMIT 1")

			text := func(d target) string {
				return incidental.ReplaceAllString(rig.Run(t, rig.Tool(t, "pg_dump"), d.pg.URL("app", d.database)), "")
			}
			if want, got := text(from), text(to); got != want {
				t.Errorf("the restored database dumps differently: %d bytes, not %d", len(got), len(want))
			}
		})
	}
}
