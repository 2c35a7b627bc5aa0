// Package handover passes the listening sockets to a new process, and keeps the
// two in touch for as long as the old one has clients.
//
// The sockets are never closed, so a client that connects meanwhile waits in the
// backlog. The successor inherits them from descriptor 4 on, reads their names
// in its environment, and writes one byte to descriptor 3 once it serves.
package handover

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
)

const (
	variable     = "PGBEAMD_HANDOVER"
	version      = 1
	readyFile    = 3
	firstSocket  = 4
	containerPID = 1
)

// will is what a process tells its successor. Releases on both sides read it.
type will struct {
	Version int      `json:"version"`
	Sockets []string `json:"sockets"`
	Relays  []string `json:"relays"`
}

// Inheritance is what a process got from those before it. It is empty in a
// process that was started in the usual way.
type Inheritance struct {
	Sockets      map[string]*os.File
	Predecessors Predecessors

	program string
	ready   *os.File
}

// Inherit takes over what a predecessor left. Call it once, before anything
// else starts a process.
func Inherit() (*Inheritance, error) {
	h := &Inheritance{program: program(), Sockets: map[string]*os.File{}}
	text, handed := os.LookupEnv(variable)
	if !handed {
		return h, nil
	}
	var w will
	if err := json.Unmarshal([]byte(text), &w); err != nil || w.Version != version {
		return nil, fmt.Errorf("%s is not a handover of version %d; restart instead", variable, version)
	}
	take := func(fd int) *os.File {
		syscall.CloseOnExec(fd)
		return os.NewFile(uintptr(fd), "inherited")
	}
	h.ready, h.Predecessors = take(readyFile), w.Relays
	for i, name := range w.Sockets {
		h.Sockets[name] = take(firstSocket + i)
	}
	return h, os.Unsetenv(variable)
}

// program leaves symbolic links unresolved, since an upgrade may move one.
func program() string {
	path, err := exec.LookPath(os.Args[0])
	if err != nil {
		path, _ = os.Executable()
	}
	path, _ = filepath.Abs(path)
	return path
}

// Ready tells the predecessor, if there is one, to stop accepting.
func (h *Inheritance) Ready() {
	if h.ready != nil {
		_, _ = h.ready.Write([]byte{version})
		_ = h.ready.Close()
	}
}

// Pass starts the program again, as it is on disk now and with the same
// arguments, and returns its process ID once it serves. If it does not before
// ctx ends it is killed, and nothing has changed.
func (h *Inheritance) Pass(ctx context.Context, sockets map[string]Socket, relay *Relay) (pid int, err error) {
	if os.Getpid() == containerPID {
		return 0, errors.New("this is process 1, whose exit would end its successor; replace the container instead")
	}
	ready, readyWriter, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer ready.Close()
	cmd, err := h.start(readyWriter, sockets, append(h.Predecessors.living(), relay.path))
	if err != nil {
		return 0, fmt.Errorf("start %s: %w", h.program, err)
	}
	defer context.AfterFunc(ctx, func() { _ = ready.Close() })()
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		return 0, fmt.Errorf("the new process did not begin to serve (%s)", cmd.ProcessState)
	}
	go func() { _ = cmd.Wait() }() // it may end first, and must not stay a zombie
	return cmd.Process.Pid, nil
}

// start closes ready, whose only writer must be the successor.
func (h *Inheritance) start(ready *os.File, sockets map[string]Socket, relays []string) (*exec.Cmd, error) {
	cmd := &exec.Cmd{Path: h.program, Args: os.Args, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: []*os.File{ready}}
	defer func() {
		for _, f := range cmd.ExtraFiles {
			_ = f.Close()
		}
	}()
	w := will{Version: version, Relays: relays}
	for name, socket := range sockets {
		f, err := duplicate(socket)
		if err != nil {
			return nil, err
		}
		w.Sockets, cmd.ExtraFiles = append(w.Sockets, name), append(cmd.ExtraFiles, f)
	}
	text, err := json.Marshal(w)
	if err != nil {
		return nil, err
	}
	cmd.Env = append(os.Environ(), variable+"="+string(text))
	return cmd, cmd.Start()
}
