package pooling

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it cannot fail
	return data
}

func eachTransport(t *testing.T, test func(t *testing.T, sslmode string)) {
	t.Parallel()
	for _, mode := range []string{"sslmode=disable", "sslmode=require"} {
		t.Run(mode, func(t *testing.T) { test(t, mode) })
	}
}

func TestLargeDataArrivesIntact(t *testing.T) {
	eachTransport(t, func(t *testing.T, sslmode string) {
		s := rig.Serve(t, "pool_size = 1", "CREATE TABLE lines(n int, v text)")
		conn, err := pgconn.Connect(t.Context(), strings.Replace(s.AppURL(), "sslmode=disable", sslmode, 1))
		rig.Must(t, err)
		defer conn.Close(t.Context())

		var sent, received bytes.Buffer
		for n := range 50_000 {
			fmt.Fprintf(&sent, "%d\t%s\n", n, strings.Repeat("x", n%300))
		}
		_, err = conn.CopyFrom(t.Context(), bytes.NewReader(sent.Bytes()), "COPY lines FROM STDIN")
		rig.Must(t, err)
		_, err = conn.CopyTo(t.Context(), &received, "COPY (SELECT * FROM lines ORDER BY n) TO STDOUT")
		rig.Must(t, err)
		if !bytes.Equal(sent.Bytes(), received.Bytes()) {
			t.Errorf("copied %d bytes in and %d others out", sent.Len(), received.Len())
		}

		// This is above the limit on SQL text, which does not apply to a Bind.
		value := randomBytes(70 << 20)
		result := conn.ExecParams(t.Context(), "SELECT md5($1::bytea)", [][]byte{value}, nil, []int16{1}, nil).Read()
		rig.Must(t, result.Err)
		if got, want := string(result.Rows[0][0]), fmt.Sprintf("%x", md5.Sum(value)); got != want {
			t.Errorf("a large parameter has checksum %s, not %s", got, want)
		}
	})
}

// libpq moves large objects with FunctionCall messages.
func TestLargeObjects(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	in, out := filepath.Join(t.TempDir(), "in"), filepath.Join(t.TempDir(), "out")
	data := randomBytes(1 << 20)
	rig.Must(t, os.WriteFile(in, data, 0o600))
	rig.Psql(t, s.AppURL(), `\lo_import '`+in+`'`, `\lo_export :LASTOID '`+out+`'`)
	if exported, err := os.ReadFile(out); err != nil || !bytes.Equal(exported, data) {
		t.Errorf("exported %d other bytes, %v", len(exported), err)
	}
}

// allowedGrowth is for the daemon's memory while a stream is stalled. The race
// detector keeps several times as much again.
func allowedGrowth() int {
	if rig.Race {
		return 16 << 20
	}
	return 1 << 20
}

func TestClientThatStopsReadingStallsItsServer(t *testing.T) {
	eachTransport(t, func(t *testing.T, sslmode string) {
		s := rig.Serve(t, "pool_size = 2", "CREATE SEQUENCE sent")
		const rows = "SELECT nextval('sent'), repeat('x', 1000) FROM (SELECT generate_series(1, %d)) AS g"
		c, bystander := s.Client(t, sslmode), s.Client(t)
		c.Exec(t, fmt.Sprintf(rows, 5000)) // so that the code is paged in
		before := s.Resident(t)

		rig.Must(t, c.Send("Q "+rig.Quote(fmt.Sprintf(rows, 1<<20))))
		sent := func() string { return s.PG.Value(t, s.Database, "SELECT last_value FROM sent") }
		rig.Eventually(t, "the server to stall", func() bool {
			was := sent()
			awaitBackends(t, s, "wait_event = 'ClientWrite'", 1)
			time.Sleep(200 * time.Millisecond)
			return sent() == was
		})
		if growth := s.Resident(t) - before; growth > allowedGrowth() {
			t.Errorf("the daemon grew by %d KiB", growth>>10)
		}
		bystander.Exec(t, "SELECT 1")

		stalled := sent()
		_, err := c.Read('D', 40_000)
		rig.Must(t, err)
		if sent() == stalled {
			t.Error("the server did not go on")
		}
		c.Close()
		awaitBackends(t, s, "state = 'active' AND query LIKE 'SELECT nextval%'", 0)
	})
}

func TestServerThatStopsReadingStallsItsClient(t *testing.T) {
	eachTransport(t, func(t *testing.T, sslmode string) {
		s := rig.Serve(t, "pool_size = 2", "CREATE UNLOGGED TABLE lines(v text)")
		gate := rig.Connect(t, s.PG.Addr(), s.Database)
		c := s.Client(t, sslmode)
		c.Exec(t, "SELECT FROM lines")
		gate.Exec(t, "BEGIN; LOCK lines")
		rig.Must(t, c.Send(`Q "COPY lines FROM STDIN"`))
		awaitBackends(t, s, "wait_event = 'relation'", 1)

		// This is far more than the kernel's buffers hold.
		const chunks, rowsEach = 1500, 64
		chunk := rig.Frame('d', strings.Repeat(strings.Repeat("x", 1023)+"\n", rowsEach))
		progress := make(chan error, chunks+1)
		go func() {
			for range chunks {
				progress <- c.Write(chunk)
			}
			progress <- c.Send("c")
			close(progress)
		}()
		written := -1
		rig.Eventually(t, "the client to stall", func() bool {
			was := written
			time.Sleep(300 * time.Millisecond)
			written = len(progress)
			return written == was
		})
		if written > chunks/2 {
			t.Fatalf("the daemon took %d KiB for a server that reads nothing", written*rowsEach)
		}
		s.Client(t).Exec(t, "SELECT 1")

		gate.Exec(t, "COMMIT")
		var err error
		for next := range progress {
			err = errors.Join(err, next)
		}
		rig.Must(t, err)
		if got, want := string(finish(t, c).Of('C')[0].Body), fmt.Sprintf("COPY %d\x00", chunks*rowsEach); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestLongTextsKeepTheirPlaceInAPipeline(t *testing.T) {
	t.Parallel()
	c := rig.Serve(t, "pool_size = 1").Client(t)
	long := func(n int) string {
		return rig.Quote(fmt.Sprintf("/* @pgbeam:cache noCache */ SELECT length('%s'), set_config('app.n', '%d', false)", strings.Repeat("x", n), n))
	}
	reply, err := c.Do("Q 'SELECT 1' | Q " + long(2<<20) + " | run " + long(3<<20) + " | S | Q 'SHOW app.n'")
	rig.Must(t, err)
	if got, want := fmt.Sprint(reply.Rows()), "[[1] [2097152 2097152] [3145728 3145728] [3145728]]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
