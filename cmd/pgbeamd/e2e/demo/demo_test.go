// Package demo runs pgbeamd demo, and pastes the commands that it prints.
package demo

import (
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A visitor runs the demo with a home and a temporary directory of their own.
type visitor struct {
	home       string
	env        []string
	credential *syscall.Credential
}

func newVisitor(t *testing.T) *visitor {
	home, err := os.MkdirTemp("/tmp", "pgbeamd-visitor-") // t.TempDir is closed to other users
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, os.RemoveAll(home)) })
	v := &visitor{home: home}
	rig.Must(t, os.Mkdir(v.tmp(), 0o777))
	rig.Run(t, "cp", rig.Binary(t), filepath.Join(home, "pgbeamd"))
	rig.Run(t, "chmod", "-R", "a+rwx", home)
	v.env = append(localpg.Environ(), "TMPDIR="+v.tmp())
	return v
}

func (v *visitor) tmp() string { return filepath.Join(v.home, "tmp") }

// becomeOrdinary gives the visitor an empty cache and, if the tests run as root,
// the rights of nobody.
func (v *visitor) becomeOrdinary(t *testing.T) {
	v.env = append(v.env, "HOME="+v.home, "XDG_CACHE_HOME="+filepath.Join(v.home, "cache"))
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		rig.Must(t, err)
		id, err := strconv.Atoi(nobody.Uid)
		rig.Must(t, err)
		v.credential = &syscall.Credential{Uid: uint32(id), Gid: uint32(id)}
	}
}

func (v *visitor) start(t *testing.T, program string, args ...string) *rig.Process {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = v.home, v.env, &syscall.SysProcAttr{Credential: v.credential}
	return rig.Spawn(t, cmd)
}

func (v *visitor) paste(t *testing.T, command string, wanted ...string) {
	t.Helper()
	shell := v.start(t, "/bin/sh", "-c", command)
	status := shell.Wait(t)
	for _, text := range wanted {
		if status != 0 || !strings.Contains(shell.Log(), text) {
			t.Fatalf("%s\nexited with %d, and should print %q:\n%s", command, status, text, shell.Log())
		}
	}
}

var indented = regexp.MustCompile(`(?m)^  (\S.*)$`)

// beginTour returns the demo, and the matches of its four commands.
func (v *visitor) beginTour(t *testing.T, flags ...string) (*rig.Process, [][]string) {
	demo := v.start(t, filepath.Join(v.home, "pgbeamd"), append([]string{"demo"}, flags...)...)
	rig.Eventually(t, "the tour", func() bool { return demo.Exited() || strings.Contains(demo.Log(), "Ctrl-C") })
	commands := indented.FindAllStringSubmatch(demo.Log(), -1)
	if len(commands) != 4 {
		t.Fatalf("want four commands in:\n%s", demo.Log())
	}
	return demo, commands
}

func (v *visitor) takeTour(t *testing.T) {
	demo, commands := v.beginTour(t, "--sleep-after", "2s")
	v.paste(t, commands[0][1], "pgbeam:cache miss", "pgbeam:cache hit")
	demo.AwaitLog(t, "database is sleeping")
	v.paste(t, commands[1][1], "INSERT 0 1", "Brass bowl")
	v.paste(t, commands[2][1], `"rowCount":2`)
	v.paste(t, commands[3][1], "shop")
	v.interrupt(t, demo)
}

func (v *visitor) interrupt(t *testing.T, demo *rig.Process) {
	t.Helper()
	demo.Signal(t, os.Interrupt)
	if status := demo.Wait(t); status != 0 {
		t.Errorf("exit status %d:\n%s", status, demo.Log())
	}
	v.wantNothingLeft(t)
}

func (v *visitor) wantNothingLeft(t *testing.T) {
	t.Helper()
	if left, err := filepath.Glob(filepath.Join(v.tmp(), "pgbeamd-*")); err != nil || left != nil {
		t.Errorf("left behind: %q, %v", left, err)
	}
	if processes := rig.Run(t, "ps", "-A", "-ww", "-o", "args"); strings.Contains(processes, v.tmp()) {
		t.Errorf("a server still runs in %s", v.tmp())
	}
}

func TestTour(t *testing.T) { newVisitor(t).takeTour(t) }

func TestTourAsAnOrdinaryUser(t *testing.T) {
	v := newVisitor(t)
	v.becomeOrdinary(t)
	v.takeTour(t)
}

func TestTourWithTheFetchedBuild(t *testing.T) {
	v := newVisitor(t)
	v.env = append(v.env, "PGBIN="+localpg.Pinned)
	v.takeTour(t)
}

func TestInterruptDuringTheStart(t *testing.T) {
	v := newVisitor(t)
	demo := v.start(t, filepath.Join(v.home, "pgbeamd"), "demo")
	demo.AwaitLog(t, "Starting PostgreSQL")
	v.interrupt(t, demo)
}

func TestTourOfRegions(t *testing.T) {
	v := newVisitor(t)
	demo, commands := v.beginTour(t, "--regions", "--sleep-after", "10m")
	v.paste(t, commands[0][1], "revenue")
	v.paste(t, commands[1][1], "pgbeam:cache miss", "pgbeam:cache hit")
	v.paste(t, commands[2][1], "INSERT 0 1", "Brass bowl")
	v.paste(t, commands[3][1], "frankfurt (this)", "virginia")
	v.interrupt(t, demo)
}
