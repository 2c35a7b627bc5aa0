package drivers

import (
	"cmp"
	"os"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// Debian's Python packages serve its own interpreter, which may not be first on PATH.
var (
	python = cmp.Or(os.Getenv("PYTHON"), "/usr/bin/python3")
	jdbc   = cmp.Or(os.Getenv("JDBC_JAR"), "/usr/share/java/postgresql.jar")
)

func runScript(t *testing.T, program string, args ...string) {
	runWorkload(t, func(t *testing.T, d target) { rig.Run(t, program, append(args, d.url())...) })
}

func TestNodePostgres(t *testing.T) { runScript(t, "node", "testdata/node-postgres.js") }

func TestPostgresJS(t *testing.T) { runScript(t, "node", "testdata/postgres-js.js") }

func TestPsycopg(t *testing.T) { runScript(t, python, "testdata/with_psycopg.py") }

func TestAsyncpg(t *testing.T) { runScript(t, python, "testdata/with_asyncpg.py") }

func TestSQLAlchemy(t *testing.T) { runScript(t, python, "testdata/with_sqlalchemy.py") }

func TestJDBC(t *testing.T) {
	runWorkload(t, func(t *testing.T, d target) {
		rig.Run(t, "java", "-XX:TieredStopAtLevel=1", "-cp", jdbc, "testdata/Workload.java", "jdbc:postgresql://"+d.addr+"/"+d.database)
	})
}
