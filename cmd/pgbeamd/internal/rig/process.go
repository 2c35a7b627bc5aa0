package rig

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A Process is a program that runs beside a test.
type Process struct {
	cmd    *exec.Cmd
	output string
	exited chan struct{}
}

// Spawn starts cmd and keeps its output. It and its children are killed when the
// test ends.
func Spawn(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	Must(t, err)
	defer output.Close()
	cmd.Stdout, cmd.Stderr = output, output
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pgid = true, processGroup(t)
	Must(t, cmd.Start())
	p := &Process{cmd: cmd, output: output.Name(), exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // Process.Wait reports the exit status
	}()
	t.Cleanup(func() { p.Kill(t) })
	return p
}

// processGroup returns a new group whose leader kills it when a pipe from this
// process closes.
func processGroup(t testing.TB) int {
	t.Helper()
	leader := exec.Command("/bin/sh", "-c", "read -r _; kill -KILL 0")
	leader.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	pipe, err := leader.StdinPipe()
	Must(t, err)
	Must(t, leader.Start())
	t.Cleanup(func() {
		pipe.Close()
		_ = leader.Wait() // it always dies by its own signal
	})
	return leader.Process.Pid
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns all that the process has written.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.output) // Spawn made the file
	return string(log)
}

// AwaitLog waits until the process has written text.
func (p *Process) AwaitLog(t testing.TB, text string) {
	t.Helper()
	if !poll(func() bool { return strings.Contains(p.Log(), text) }) {
		t.Fatalf("timed out waiting for %q in:\n%s", text, tail(p.Log()))
	}
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends the process a signal.
func (p *Process) Signal(t testing.TB, signal os.Signal) {
	t.Helper()
	Must(t, p.cmd.Process.Signal(signal))
}

// Wait waits for the process to end, and returns its exit status.
func (p *Process) Wait(t testing.TB) int {
	t.Helper()
	Eventually(t, filepath.Base(p.cmd.Path)+" to exit", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Kill ends the process with SIGKILL.
func (p *Process) Kill(t testing.TB) {
	t.Helper()
	_ = p.cmd.Process.Kill() // it may have ended already
	p.Wait(t)
}

// Resident returns the bytes of memory that the process holds.
func (p *Process) Resident(t testing.TB) int {
	t.Helper()
	if statm, err := os.ReadFile("/proc/" + strconv.Itoa(p.PID()) + "/statm"); err == nil {
		pages, err := strconv.Atoi(strings.Fields(string(statm))[1])
		Must(t, err)
		return pages * os.Getpagesize()
	}
	kib, err := strconv.Atoi(strings.TrimSpace(Run(t, "ps", "-o", "rss=", "-p", strconv.Itoa(p.PID()))))
	Must(t, err)
	return kib << 10
}

// AwaitListener waits until the process accepts connections on a TCP address or
// a Unix socket's path.
func (p *Process) AwaitListener(t testing.TB, addr string) {
	t.Helper()
	Eventually(t, "a listener on "+addr, func() bool {
		if p.Exited() {
			t.Fatalf("%s exited:\n%s", filepath.Base(p.cmd.Path), tail(p.Log()))
		}
		conn, err := net.DialTimeout(network(addr), addr, time.Second)
		return err == nil && conn.Close() == nil
	})
}

func network(addr string) string {
	if filepath.IsAbs(addr) {
		return "unix"
	}
	return "tcp"
}

func tail(log string) string { return log[max(0, len(log)-6000):] }

// Run runs a program to its end and returns its output. A failure fails the test.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	output, err := Try(t, program, args...)
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", filepath.Base(program), args, err, tail(output))
	}
	return output
}

// Try is Run for a program that may fail.
func Try(t testing.TB, program string, args ...string) (string, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 4*Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = localpg.Environ()
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// Tool returns the path of one of PostgreSQL's client programs.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := localpg.Tool(name)
	Must(t, err)
	return path
}

// Pgbench runs pgbench against url and returns its report.
func Pgbench(t testing.TB, url string, args ...string) string {
	t.Helper()
	return Run(t, Tool(t, "pgbench"), append(args, url)...)
}

// Psql runs each command in one psql session, and returns the bare values.
func Psql(t testing.TB, url string, commands ...string) string {
	t.Helper()
	args := []string{"-X", "-w", "-qAt", "-v", "ON_ERROR_STOP=1", "-d", url}
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	return strings.TrimSpace(Run(t, Tool(t, "psql"), args...))
}
