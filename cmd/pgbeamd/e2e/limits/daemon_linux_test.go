package limits

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	mib = 1 << 20

	// little is the resident memory of a daemon that holds nothing large.
	little = 64 * mib
	// farAbove is more than any daemon here may have.
	farAbove = 700 * mib
	// untouched is for what Go maps and does not use: the cap counts that too.
	untouched = 160 * mib
)

// A capped daemon has one project, and a client that must never notice a thing.
type capped struct {
	*rig.Stack
	http string
}

// start runs a daemon whose resident memory must never pass budget.
func start(t *testing.T, budget int, settings string, setup ...string) capped {
	pg := localpg.Shared(t)
	database, http := pg.Database(t, setup...), rig.FreeAddr(t)
	d := rig.Prepare(t, fmt.Sprintf("http.listen = %q\n", http)+rig.Project(database, pg.URL("", database), settings))
	// Go's own memory grows with the number of processors.
	script := fmt.Sprintf(`ulimit -d %d && GOMAXPROCS=2 exec "$@"`, (budget+untouched)>>10)
	d.Process = rig.Spawn(t, exec.Command("/bin/sh", "-c", script, "sh", rig.Binary(t), "serve", "--config", d.ConfigFile))
	d.AwaitListener(t, d.Addr)
	d.AwaitListener(t, http)
	s := &rig.Stack{Daemon: d, PG: pg, Database: database}
	bystander := s.Client(t)
	t.Cleanup(func() {
		if _, err := bystander.Query("SELECT 1"); err != nil {
			t.Fatalf("another client got %v; the daemon's log:\n%.4000s", err, d.Log())
		}
		peak := peakResident(t, d.PID())
		t.Logf("at most %d MiB were resident, of %d allowed", peak/mib, budget/mib)
		if peak > budget {
			t.Fail()
		}
	})
	return capped{s, http}
}

func peakResident(t *testing.T, pid int) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	rig.Must(t, err)
	kib, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
	rig.Must(t, err)
	return kib << 10
}

var blanks = bytes.Repeat([]byte{' '}, 64<<10)

type endlessBlanks struct{}

func (endlessBlanks) Read(p []byte) (int, error) { return copy(p, blanks), nil }

// padded is head, blanks and tail, of size bytes in all, and takes no memory.
func padded(head string, size int, tail string) io.Reader {
	return io.MultiReader(
		strings.NewReader(head),
		io.LimitReader(endlessBlanks{}, int64(size-len(head)-len(tail))),
		strings.NewReader(tail))
}

func int32Of(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }

// message is a padded message whose length field is size. The startup packet has
// the kind "".
func message(kind, head string, size int, tail string) io.Reader {
	return padded(kind+int32Of(size)+head, len(kind)+size, tail)
}

// exchange sends parts, and reads to ReadyForQuery.
func exchange(t *testing.T, c *rig.Client, parts ...io.Reader) (rig.Reply, error) {
	t.Helper()
	buffer := make([]byte, 256<<10)
	for request := io.MultiReader(parts...); ; {
		n, err := request.Read(buffer)
		if err != nil || c.Write(buffer[:n]) != nil {
			break // the reply says why the daemon would take no more
		}
	}
	reply, err := c.Read('Z', 1)
	if reply.Err() == nil {
		rig.Must(t, err)
	}
	return reply, reply.Err()
}

func encoded(t *testing.T, messages string) io.Reader {
	data, _, err := rig.Encode(messages)
	rig.Must(t, err)
	return bytes.NewReader(data)
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func contains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("no %q in %.300q", part, text)
	}
}
