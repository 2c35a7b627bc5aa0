package rig

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A Daemon is one pgbeamd and its files. It may be stopped and started again.
type Daemon struct {
	*Process // the latest

	Addr       string // the first address of listen
	AdminAddr  string
	Token      string
	StateDir   string
	ConfigFile string
	Env        []string // added to the environment of the next Start
}

// Start runs a daemon. Where its TOML has no listen, state_dir, admin.listen or
// admin.token, the rig adds its own. A data race or a panic in the daemon fails
// the test.
func Start(t testing.TB, config string) *Daemon {
	t.Helper()
	d := Prepare(t, config)
	d.Start(t)
	return d
}

// Prepare writes a daemon's settings but does not start it.
func Prepare(t testing.TB, config string) *Daemon {
	t.Helper()
	dir := t.TempDir()
	d := &Daemon{
		Addr:       FreeAddr(t),
		AdminAddr:  FreeAddr(t),
		Token:      "rig-token-0123456789abcdef0123456789",
		StateDir:   filepath.Join(dir, "state"),
		ConfigFile: filepath.Join(dir, "pgbeamd.toml"),
	}
	d.Configure(t, config)
	return d
}

// Configure replaces the settings file, for the next start or reload.
func (d *Daemon) Configure(t testing.TB, config string) {
	t.Helper()
	settings := map[string]any{}
	Must(t, toml.Unmarshal([]byte(config), &settings))
	admin, ok := settings["admin"].(map[string]any)
	if !ok {
		admin = map[string]any{}
		settings["admin"] = admin
	}
	agree(settings, "listen", &d.Addr)
	agree(settings, "state_dir", &d.StateDir)
	agree(admin, "listen", &d.AdminAddr)
	if admin["token_file"] == nil {
		agree(admin, "token", &d.Token)
	}
	text, err := toml.Marshal(settings)
	Must(t, err)
	Must(t, os.WriteFile(d.ConfigFile, text, 0o600))
}

// agree copies a setting to field, or field to the setting if that is absent.
func agree(table map[string]any, key string, field *string) {
	switch value := table[key].(type) {
	case string:
		*field = value
	case []any:
		*field, _ = value[0].(string)
	default:
		table[key] = *field
	}
}

var fault = regexp.MustCompile(`WARNING: DATA RACE|fatal error: |(?i:\bpanic(ked)?\b)`)

// Start runs the daemon and waits until it listens.
func (d *Daemon) Start(t testing.TB) {
	t.Helper()
	cmd := exec.Command(Binary(t), "serve", "--config", d.ConfigFile)
	cmd.Env = append(localpg.Environ(), "GORACE=atexit_sleep_ms=0")
	cmd.Env = append(cmd.Env, d.Env...)
	p := Spawn(t, cmd)
	d.Process = p
	t.Cleanup(func() {
		log := p.Log()
		if at := fault.FindStringIndex(log); at != nil {
			from := strings.LastIndexByte(log[:at[0]], '\n') + 1
			t.Errorf("the daemon reported a fault:\n%.8000s", log[from:])
		} else if t.Failed() && p == d.Process {
			t.Logf("the daemon's log ends:\n%s", tail(log))
		}
	})
	p.AwaitListener(t, d.Addr)
}

// Stop drains the daemon with SIGTERM, and expects it to exit cleanly.
func (d *Daemon) Stop(t testing.TB) {
	t.Helper()
	d.Signal(t, syscall.SIGTERM)
	if status := d.Wait(t); status != 0 {
		t.Fatalf("the daemon exited with status %d", status)
	}
}

// URL is a connection string through the daemon, without TLS.
func (d *Daemon) URL(user, database string) string { return localpg.URL(d.Addr, user, database) }

// Request calls the admin API with the token, and returns the status and body.
func (d *Daemon) Request(t testing.TB, method, path, body string) (int, []byte) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+d.AdminAddr+path, strings.NewReader(body))
	Must(t, err)
	request.Close = true
	request.Header.Set("Authorization", "Bearer "+d.Token)
	request.Header.Set("Content-Type", "application/json")
	response, err := (&http.Client{Timeout: Patience}).Do(request)
	Must(t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	Must(t, err)
	return response.StatusCode, reply
}

// Admin is Request for a call without a body that must succeed. It decodes the
// reply into out, unless that is nil.
func (d *Daemon) Admin(t testing.TB, method, path string, out any) {
	t.Helper()
	status, reply := d.Request(t, method, path, "")
	if status/100 != 2 {
		t.Fatalf("%s %s: status %d: %s", method, path, status, bytes.TrimSpace(reply))
	}
	if out != nil {
		Must(t, json.Unmarshal(reply, out))
	}
}
