package config

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const (
	shop    = "[projects.shop]\nupstream = \"postgres://db.internal/shop\"\n"
	example = "testdata/full.toml"
)

func parse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := parseFile(filepath.Join(t.TempDir(), "p.toml"), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

func TestOnlyUpstreamIsRequired(t *testing.T) {
	c := parse(t, shop)
	p := c.Projects["shop"]
	equal(t, "project", p, NewProject("shop", p.Upstream))
	equal(t, "sslmode", p.Upstream.SSLMode(), "verify-full")
	c.Projects = map[string]*Project{}
	equal(t, "daemon", c, Default())
}

func TestANodeThatOnlyHasANameIsLone(t *testing.T) {
	if c := parse(t, "[node]\n"+shop); c.Node != nil {
		t.Errorf("an empty table gave %+v", c.Node)
	}
	c := parse(t, "[node]\nname = 'a'\nregion = 'eu'\n"+shop)
	if name, region := c.Identity(); c.Node != nil || name != "a" || region != "eu" {
		t.Errorf("got %+v, called %q in %q", c.Node, name, region)
	}
}

func TestStateDirNeedsNoEnvironment(t *testing.T) {
	for _, name := range []string{"STATE_DIRECTORY", "XDG_STATE_HOME", "HOME"} {
		t.Setenv(name, "")
	}
	want := "" // for a user whom the system does not list
	if account, err := user.LookupId(strconv.Itoa(os.Geteuid())); err == nil {
		want = filepath.Join(account.HomeDir, ".local/state/pgbeamd")
	}
	equal(t, "state_dir", Default().StateDir, want)
}

func TestFullFile(t *testing.T) {
	c, err := Load(example)
	if err != nil {
		t.Fatal(err)
	}
	p := c.Projects["shop"]
	equal(t, "listen", c.Listen, []string{"127.0.0.1:7432", filepath.Join(filepath.Dir(c.File), "run/.s.PGSQL.7432")})
	equal(t, "domain", c.Domain, "db.example.com")
	equal(t, "http", *c.HTTP, HTTP{":6443", true, []string{"https://app.example.com"}, 1 << 20, 64 << 20})
	equal(t, "memory", c.Cache.Memory, 3<<29)
	equal(t, "allowed", p.AllowedCIDRs, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.7/32")})
	equal(t, "max_clients", p.MaxClients, 12000)
	equal(t, "burst", p.Burst, 3)
	equal(t, "service", p.ServiceUser+":"+p.ServicePassword, "svc:größe")
	equal(t, "health", p.Health, Health{0, 5 * time.Second, 30 * time.Second, 5 * time.Minute, 3})
	equal(t, "rules", p.Cache.Rules, []Rule{
		{"SELECT * FROM products WHERE id = $1", true, 5 * time.Minute, 30 * time.Second},
		{"SELECT now()", false, 90 * time.Second, 0},
	})
	equal(t, "start", p.Wake.Start, []string{"sh", "-c", "pg_ctl start -D ${PGDATA}"})
	equal(t, "idle timeout", p.ClientIdleTimeout, 15*time.Minute)
	equal(t, "holders only", p.IdleHoldersOnly, true)
	equal(t, "kubernetes", *c.Projects["blog"].Wake.Kubernetes,
		Kubernetes{Kind: "StatefulSet", Name: "blog", ConfigMap: "blog", ConfigData: map[string]string{"a.conf": "x"}})
}

func TestFileAsWindowsSavesIt(t *testing.T) {
	clean, err := os.ReadFile(example)
	if err != nil {
		t.Fatal(err)
	}
	want, _ := parseFile(example, clean)
	crlf := strings.ReplaceAll(string(clean), "\n", "\r\n")
	wide := func(text string, order binary.AppendByteOrder) (data []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return data
	}
	for name, data := range map[string][]byte{
		"CRLF":               []byte(crlf),
		"BOM":                []byte("\uFEFF" + crlf),
		"UTF-16LE":           wide("\uFEFF"+crlf, binary.LittleEndian),
		"UTF-16BE":           wide("\uFEFF"+crlf, binary.BigEndian),
		"UTF-16 without BOM": wide(crlf, binary.LittleEndian),
		"Latin-1 comment":    []byte("# Gr\xf6\xdfe\r\n" + crlf),
	} {
		got, err := parseFile(example, data)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		equal(t, name, got, want)
	}
}

func TestSecrets(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{
		"token":    "\uFEFFs3cret\r\n",
		"replicas": "postgres://a/x\npostgres://b/x\n",
		"header":   "Bearer ${LITERAL}\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PW", "p@ss/w:rd %+")
	t.Setenv("HOST", "db:5433")
	c, err := parseFile(filepath.Join(dir, "p.toml"), []byte(`
admin.token_file = "token"
[projects.shop]
upstream = "postgres://svc:${PW}@${HOST}/shop"
replicas_file = "replicas"
service_user = "other"
service_password = "$${PW}=${PW}"
wake = { driver = "http", start_url = "http://h/a", stop_url = "http://h/b", headers_file = { Authorization = "header" } }
`))
	if err != nil {
		t.Fatal(err)
	}
	p := c.Projects["shop"]
	equal(t, "token", c.Admin.Token, "s3cret")
	equal(t, "password", p.Upstream.Password, "p@ss/w:rd %+")
	equal(t, "host", p.Upstream.Hosts[0].String(), "db:5433")
	equal(t, "replicas", len(p.Replicas), 2)
	equal(t, "service_password", p.ServicePassword, "${PW}=p@ss/w:rd %+")
	equal(t, "header", p.Wake.Headers["Authorization"], "Bearer ${LITERAL}")

	shown, _ := json.Marshal([]any{c.Settings(), p.Settings()})
	for _, secret := range []string{"s3cret", "w:rd", "w%3Ard", "Bearer", "http://h"} {
		if strings.Contains(string(shown), secret) {
			t.Errorf("%q is shown in %s", secret, shown)
		}
	}
}

func TestForUpstream(t *testing.T) {
	for url, id := range map[string]string{
		"postgres://h/shop": "shop", "postgres://h": "default", "postgres://h/pgbeam": "default", "postgres://h/a%20b": "default",
	} {
		c, err := ForUpstream(url, map[string]any{"listen": ":1", "project": map[string]any{"pool_size": 3}})
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "default project", c.DefaultProject, id)
		equal(t, "pool_size", c.Projects[id].PoolSize, 3)
		equal(t, "listen", c.Listen, []string{":1"})
	}
}

func TestSettingsReadBack(t *testing.T) {
	p, err := ParseProject("a", []byte(`{"upstream": "postgres://h/a?sslmode=disable", "pool_size": 3, "hostnames": null,
		"allowed_cidrs": ["::1"], "cache": {"rules": [{"query": "SELECT 1"}]},
		"wake": {"driver": "kubernetes", "kubernetes": {"name": "a"}}}`))
	if err != nil {
		t.Fatal(err)
	}
	shown, _ := json.Marshal(p.Settings())
	again, err := ParseProject("a", shown)
	if err != nil || !p.Equal(again) {
		t.Fatalf("%s reads back as %+v, %v", shown, again, err)
	}
	again.Health.RecoverAfter++
	equal(t, "changed project is equal", p.Equal(again), false)
}

func TestManyProjectsStaySmall(t *testing.T) {
	const projects = 10000
	var text strings.Builder
	for i := range projects {
		fmt.Fprintf(&text, "[projects.p%d]\nupstream = \"postgres://db%[1]d.internal/app\"\nhostnames = [\"p%[1]d.example.com\"]\n", i)
	}
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heap()
	c := parse(t, text.String())
	if each := (heap() - before) / projects; each > 1024 {
		t.Errorf("a project takes %d bytes", each)
	}
	equal(t, "projects", len(c.Projects), projects)
	runtime.KeepAlive(&text)
}

func FuzzParse(f *testing.F) {
	clean, _ := os.ReadFile(example)
	f.Add(clean)
	f.Add([]byte(shop + "cache = { rules = [{ query = 'x' }] }\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text := string(data); strings.Contains(text, "_file") || strings.Contains(text, "ssl") {
			return // would read whatever file the fuzzer names
		}
		if c, err := parseFile("p.toml", data); (c == nil) == (err == nil) {
			t.Fatalf("got %v and %v", c, err)
		}
	})
}

func FuzzParseProject(f *testing.F) {
	f.Add([]byte(`{"upstream":"postgres://h/a","cache":{"rules":[{"query":"x"}]},"wake":{"driver":"http","headers":{"a":"b"}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := ParseProject("a", data)
		if err == nil && (p.Upstream == nil || p.Wake != nil && (p.Wake.Start != nil || p.Wake.Driver == DriverCommand)) {
			t.Fatalf("accepted %+v", p)
		}
	})
}
