package drivers

import (
	"cmp"
	"os"
	"os/exec"
	"sync"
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

// nodeModules installs the locked versions of the Node drivers, if they are missing.
var nodeModules = sync.OnceValues(func() ([]byte, error) {
	if _, err := os.Stat("testdata/node_modules"); err == nil {
		return nil, nil
	}
	return exec.Command("npm", "ci", "--prefix", "testdata", "--ignore-scripts", "--no-audit", "--no-fund").CombinedOutput()
})

func runNode(t *testing.T, script string) {
	if output, err := nodeModules(); err != nil {
		t.Fatalf("npm ci: %v\n%s", err, output)
	}
	runScript(t, "node", script)
}

func TestNodePostgres(t *testing.T) { runNode(t, "testdata/node-postgres.js") }

func TestPostgresJS(t *testing.T) { runNode(t, "testdata/postgres-js.js") }

func TestPsycopg(t *testing.T) { runScript(t, python, "testdata/with_psycopg.py") }

func TestAsyncpg(t *testing.T) { runScript(t, python, "testdata/with_asyncpg.py") }

func TestSQLAlchemy(t *testing.T) { runScript(t, python, "testdata/with_sqlalchemy.py") }

func TestJDBC(t *testing.T) {
	runWorkload(t, func(t *testing.T, d target) {
		rig.Run(t, "java", "-XX:TieredStopAtLevel=1", "-cp", jdbc, "testdata/Workload.java", "jdbc:postgresql://"+d.addr+"/"+d.database)
	})
}
