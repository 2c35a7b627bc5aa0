package driver

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

const (
	// keptOutput is how much of the end of a failed command's output is logged.
	keptOutput = 2048
	// outputWait is how long that output may take to arrive. A daemon that the command left
	// behind keeps the pipe open.
	outputWait = 100 * time.Millisecond
)

// command runs an argument list, with no shell.
type command struct {
	settings *config.Wake
	log      zerolog.Logger
}

func (c command) Start(ctx context.Context) error { return c.run(ctx, "start", c.settings.Start) }

func (c command) Stop(ctx context.Context) error { return c.run(ctx, "stop", c.settings.Stop) }

func (c command) run(ctx context.Context, name string, args []string) error {
	output, err := capture()
	if err != nil {
		return fmt.Errorf("%s command: %w", name, err)
	}
	cmd := exec.CommandContext(ctx, args[0], args[1:]...) //nolint:gosec // only the settings file defines it
	cmd.Stdout, cmd.Stderr = output.pipe, output.pipe
	// In a group of its own, a script that hangs can be ended along with its children.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	err = cmd.Run()
	_ = output.pipe.Close()
	if err == nil {
		return nil
	}
	c.log.Warn().Err(err).Str("program", args[0]).Str("output", output.text()).Msgf("the %s command failed", name)
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("the %s command did not finish in time", name)
	case cmd.ProcessState == nil:
		return fmt.Errorf("the %s command could not be run", name)
	default:
		return fmt.Errorf("the %s command failed: %w", name, err)
	}
}

// tail is the end of what was written to a pipe. The pipe is read for as long as any process
// holds it: a PostgreSQL started without a log file must neither block on it nor lose it.
type tail struct {
	pipe   *os.File
	kept   atomic.Pointer[string]
	closed chan struct{}
}

func capture() (*tail, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	t := &tail{pipe: w, closed: make(chan struct{})}
	t.kept.Store(new(string))
	go func() {
		defer close(t.closed)
		defer r.Close()
		_, _ = io.Copy(t, r)
	}()
	return t, nil
}

func (t *tail) Write(p []byte) (int, error) {
	all := *t.kept.Load() + string(p)
	t.kept.Store(new(all[max(0, len(all)-keptOutput):]))
	return len(p), nil
}

func (t *tail) text() string {
	select {
	case <-t.closed:
	case <-time.After(outputWait):
	}
	return strings.TrimSpace(*t.kept.Load())
}
