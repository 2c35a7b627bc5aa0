package admin

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// run runs pgbeamd with only env for an environment, and returns its output.
func run(t *testing.T, env []string, wantExit int, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), rig.Binary(t), args...)
	command.Env = append([]string{"GORACE=atexit_sleep_ms=0"}, env...)
	output, err := command.CombinedOutput()
	if command.ProcessState.ExitCode() != wantExit {
		t.Fatalf("pgbeamd %s: %v, want exit status %d\n%s", strings.Join(args, " "), err, wantExit, output)
	}
	return string(output)
}

func cli(t *testing.T, d *rig.Daemon, wantExit int, args ...string) string {
	t.Helper()
	return run(t, []string{"PGBEAMD_CONFIG=" + d.ConfigFile}, wantExit, args...)
}

func TestTheCLINeedsNoSetUp(t *testing.T) {
	pg := localpg.Shared(t)
	home, listen := []string{"HOME=" + t.TempDir()}, rig.FreeAddr(t)
	serve := exec.Command(rig.Binary(t), "serve", "--upstream", pg.URL("", pg.Database(t)), "--listen", listen, "--admin-listen", "127.0.0.1:0")
	serve.Env = home
	rig.Spawn(t, serve).AwaitListener(t, listen)
	state := filepath.Join(strings.TrimPrefix(home[0], "HOME="), ".local", "state", "pgbeamd")
	rig.Eventually(t, "the daemon leaves its address", func() bool {
		info, err := os.Stat(filepath.Join(state, api.ContactFile))
		return err == nil && info.Mode().Perm() == 0o600
	})

	c := rig.Connect(t, listen, "any", "application_name=till")
	c.Exec(t, "SELECT pg_advisory_lock(1)")
	c.Exec(t, "SELECT 1 AS \"\x1b[2Jwiped\"")
	contains(t, run(t, home, 0, "status"), "is ready", listen, "1 client pinned to a server", "advisory")
	contains(t, run(t, home, 0, "clients"), "till", "advisory")
	contains(t, run(t, home, 0, "queries"), "SELECT pg_advisory_lock($1)", `"?[2Jwiped"`)
	contains(t, run(t, home, 0, "events"), "KIND")
}

func TestExitCodes(t *testing.T) {
	d := rig.Start(t, rig.Project("up", localpg.Shared(t).URL("", "postgres"), "")+rig.Project("down", localpg.URL(rig.FreeAddr(t), "", "x"), ""))
	contains(t, cli(t, d, 0, "status", "--check"), "up", "down", "parked")
	contains(t, cli(t, d, 1, "wake", "up"), "no [wake]")
	contains(t, cli(t, d, 2, "pause"), "has 2 projects; name one")
	contains(t, cli(t, d, 2, "stauts"), "Did you mean", "status")
	contains(t, cli(t, d, 2, "status", "--jsno"), "unknown flag")
	contains(t, cli(t, d, 2, "projects", "lsit"), "unknown command")
	contains(t, cli(t, d, 3, "status", "--state-dir", t.TempDir()), "no daemon found")
	contains(t, cli(t, d, 4, "status", "--admin", d.AdminAddr, "--token", "wrong"), "refused the admin token")
	contains(t, cli(t, d, 5, "status", "absent"), `no project "absent"`)
	rig.Eventually(t, "the breaker opens", func() bool {
		_, _ = rig.Dial(d.Addr, "down")
		return get[api.Project](t, d, "/v1/projects/down").Breaker.State == "open"
	})
	contains(t, cli(t, d, 6, "status", "--check"), "down: its breaker is")
	contains(t, cli(t, d, 0, "events"), "down:\n", "breaker open")
	contains(t, cli(t, d, 0, "queries"), "No query has run yet")
	contains(t, cli(t, d, 2, "events", "--json"), "name one")
	contains(t, cli(t, d, 0, "__complete", "pause", ""), "down\nup\n")
	contains(t, cli(t, d, 0, "completion", "bash"), "__start_pgbeamd")
	d.Stop(t)
	contains(t, cli(t, d, 3, "status"), "no daemon found at http://"+d.AdminAddr)
}

func TestReloadNamesTheFaultAndChangesNothing(t *testing.T) {
	s := rig.Serve(t, "pool_size = 3")
	good, err := os.ReadFile(s.ConfigFile)
	rig.Must(t, err)
	line := 1 + strings.Count(string(good), "\n")
	for _, mistake := range []string{"max_clinets = 5", "pool_mode = “session”"} {
		rig.Must(t, os.WriteFile(s.ConfigFile, []byte(string(good)+mistake), 0o600))
		contains(t, cli(t, s.Daemon, 1, "reload"), fmt.Sprintf("pgbeamd.toml:%d: ", line))
	}

	oldToken := s.Token
	windows := strings.NewReplacer("\n", "\r\n", "pool_size = 3", "pool_size = 4", oldToken, "new-token").Replace(string(good))
	rig.Must(t, os.WriteFile(s.ConfigFile, []byte("\uFEFF"+windows), 0o600))
	contains(t, cli(t, s.Daemon, 0, "reload"), "reloaded")
	var project api.Project
	rig.Must(t, json.Unmarshal([]byte(cli(t, s.Daemon, 0, "status", s.Database, "--json")), &project))
	if project.Settings["pool_size"] != 4.0 {
		t.Errorf("the settings are %v", project.Settings)
	}
	cli(t, s.Daemon, 4, "status", "--token", oldToken)
}

func TestCacheCommands(t *testing.T) {
	const sql = "SELECT name FROM products WHERE id = 1"
	s := rig.Serve(t, "", products)
	c := s.Client(t)
	c.Exec(t, sql)
	shape := shapeOf(t, s, "FROM products").Shape
	contains(t, cli(t, s.Daemon, 0, "queries"), shape)
	cli(t, s.Daemon, 0, "cache", "rule", s.Database, shape, "--max-age", "1h")
	for _, test := range []struct {
		flags  []string
		purges bool
	}{{[]string{"--table", "orders"}, false}, {[]string{"--table", "products"}, true}, {nil, true}} {
		before := c.Value(t, sql)
		s.PG.SQL(t, s.Database, "UPDATE products SET name = name || '+'")
		cli(t, s.Daemon, 0, append([]string{"cache", "purge"}, test.flags...)...)
		if after := c.Value(t, sql); (after != before) != test.purges {
			t.Errorf("purge %v: %q, then %q", test.flags, before, after)
		}
	}
	contains(t, cli(t, s.Daemon, 0, "cache"), "HIT RATIO", s.Database)
	contains(t, cli(t, s.Daemon, 0, "cache", s.Database), "HIT RATIO", s.Database)
	if cli(t, s.Daemon, 0, "cache", "rule", s.Database, sql, "--off"); isCached(t, s, sql) {
		t.Error("cached with the rule off")
	}
	cli(t, s.Daemon, 0, "cache", "rule", s.Database, shape, "--delete")
	cli(t, s.Daemon, 5, "cache", "rule", s.Database, shape, "--delete")

	const unseen = "SELECT id / 2 FROM products"
	contains(t, cli(t, s.Daemon, 0, "cache", "rule", s.Database, unseen, "--json"), `"query": "SELECT id / $1 FROM products"`)
	cli(t, s.Daemon, 0, "cache", "rule", s.Database, unseen, "--delete")
}

func TestProjectCommands(t *testing.T) {
	pg := localpg.Private(t, localpg.Options{})
	argv := func(words []string) []byte { text, _ := json.Marshal(words); return text }
	d := rig.Start(t, rig.Project("shop", pg.URL("", "postgres"),
		fmt.Sprintf("wake = { start = %s, stop = %s, timeout = '1m' }", argv(pg.StartCommand()), argv(pg.StopCommand()))))
	cli(t, d, 0, "wake")
	cli(t, d, 0, "pin")
	contains(t, cli(t, d, 0, "status", "shop"), "running, pinned")
	contains(t, cli(t, d, 1, "sleep"), "pinned")
	cli(t, d, 0, "unpin")
	if cli(t, d, 0, "sleep"); pg.Running() {
		t.Error("the database runs after sleep")
	}
	if contains(t, cli(t, d, 0, "wake", "--json"), `"compute": "running"`); !pg.Running() {
		t.Error("the database does not run after wake")
	}
	contains(t, cli(t, d, 0, "park", "--json"), `"state": "parked"`)

	cli(t, d, 0, "projects", "put", "blog", "--upstream", pg.URL("app", "postgres"))
	contains(t, cli(t, d, 0, "projects"), "blog", "api", "postgres://app@")
	cli(t, d, 0, "projects", "delete", "blog")
	cli(t, d, 5, "projects", "delete", "blog")
}
