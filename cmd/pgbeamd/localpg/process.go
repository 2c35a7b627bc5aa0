package localpg

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

func isRoot() bool { return os.Geteuid() == 0 }

// An owner is the user that a server runs as. PostgreSQL refuses to run as root,
// so root lends its clusters to nobody. The zero owner is the current user.
type owner struct{ credential *syscall.Credential }

func findOwner() (owner, error) {
	if !isRoot() {
		return owner{}, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return owner{}, fmt.Errorf("PostgreSQL will not run as root, and there is no user to run it as: %w", err)
	}
	uid, uidErr := strconv.ParseInt(nobody.Uid, 10, 64)
	gid, gidErr := strconv.ParseInt(nobody.Gid, 10, 64)
	return owner{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, errors.Join(uidErr, gidErr)
}

func (o owner) give(path string) error {
	if o.credential == nil {
		return nil
	}
	return os.Chown(path, int(o.credential.Uid), int(o.credential.Gid))
}

func (o owner) write(path, content string) error {
	return errors.Join(os.WriteFile(path, []byte(content), 0o600), o.give(path))
}

func (o owner) tempDir() (string, error) {
	parent := os.TempDir()
	if o.credential != nil && !openToAll(parent) {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "pgbeamd-pg-")
	if err != nil {
		return "", err
	}
	return dir, o.give(dir)
}

// command runs in a process group of its own, out of reach of the terminal's
// Ctrl-C, and without the user's libpq settings.
func (o owner) command(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir = "/"
	cmd.Env = append(Environ(), "LC_ALL=C")
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: o.credential, Setpgid: true}
	return cmd
}

// prefix is what makes an argument list run as the owner.
func (o owner) prefix() []string {
	if o.credential == nil {
		return nil
	}
	if path, err := exec.LookPath("setpriv"); err == nil {
		return []string{path, fmt.Sprint("--reuid=", o.credential.Uid), fmt.Sprint("--regid=", o.credential.Gid), "--clear-groups"}
	}
	return []string{"sudo", "-u", "nobody"}
}

// Environ is the process's environment less the variables that steer libpq and
// the server, such as PGHOST and PGTZ.
func Environ() []string {
	return slices.DeleteFunc(os.Environ(), func(pair string) bool {
		return strings.HasPrefix(pair, "PG") && !strings.HasPrefix(pair, "PGBEAMD_")
	})
}

func run(cmd *exec.Cmd) error {
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", filepath.Base(cmd.Path), err, bytes.TrimSpace(output))
	}
	return nil
}

// A watchdog is a shell that runs a script when its input closes, which the
// kernel sees to even if this process is killed.
type watchdog struct {
	shell *exec.Cmd
	input io.Closer
}

func watch(o owner, script string, args ...string) (*watchdog, error) {
	args = append([]string{"-c", `trap "" HUP INT TERM; read -r _; ` + script, "watchdog"}, args...)
	shell := o.command(context.Background(), "/bin/sh", args...)
	input, err := shell.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := shell.Start(); err != nil {
		return nil, err
	}
	reserved.Store(input, nil)
	return &watchdog{shell, input}, nil
}

// fire runs the script now and waits for it.
func (w *watchdog) fire() error {
	reserved.Delete(w.input)
	return errors.Join(w.input.Close(), w.shell.Wait())
}

// reserved keeps descriptors from being closed by the garbage collector.
var reserved sync.Map

// FreePort returns a loopback TCP port that stays free while its server is down.
// It lies below the range that the kernel hands to outgoing connections, and this
// process holds the UDP port of that number to warn off other callers.
func FreePort() (int, error) {
	var err error
	for range 200 {
		port := 12000 + rand.IntN(20000)
		if err = reserve(port); err == nil {
			return port, nil
		}
	}
	return 0, fmt.Errorf("no free port: %w", err)
}

func reserve(port int) error {
	loopback := net.IPv4(127, 0, 0, 1)
	marker, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback, Port: port})
	if err != nil {
		return err
	}
	if err := tryBind(port); err != nil {
		return errors.Join(err, marker.Close())
	}
	reserved.Store(marker, nil)
	return nil
}

// tryBind does not listen. A child that is being forked holds a copy of the socket
// until it has exec'd, and a copy that listened would keep the port taken.
func tryBind(port int) error {
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	return errors.Join(
		syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1),
		syscall.Bind(fd, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}}),
		syscall.Close(fd),
	)
}
