package localpg

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func TestAppNeedsItsPassword(t *testing.T) {
	c := Shared(t)
	url := c.URL("app", c.Database(t, "CREATE TABLE mine()"))
	conn, err := pgconn.Connect(t.Context(), url)
	must(t, err)
	defer conn.Close(t.Context())
	must(t, conn.Exec(t.Context(), "DROP TABLE mine").Close())
	if _, err := pgconn.Connect(t.Context(), strings.Replace(url, ":pw@", ":no@", 1)); err == nil {
		t.Fatal("a wrong password was accepted")
	}
}

func TestDataSurvivesStopsAndCrashes(t *testing.T) {
	c := Private(t, Options{Settings: map[string]string{"work_mem": "7MB"}})
	database := c.Database(t, "CREATE TABLE kept AS SELECT 1")
	must(t, c.Crash(t.Context()))
	must(t, c.Start(t.Context()))
	for _, args := range [][]string{c.StopCommand(), c.StartCommand()} {
		was := c.Running()
		must(t, run(exec.CommandContext(t.Context(), args[0], args[1:]...)))
		if c.Running() == was {
			t.Fatalf("%q changed nothing", args)
		}
	}
	if got := c.Value(t, database, "SELECT current_setting('work_mem') FROM kept"); got != "7MB" {
		t.Fatalf("work_mem = %s", got)
	}
}

func TestReplicaFollowsUntilPromoted(t *testing.T) {
	primary := Shared(t)
	database := primary.Database(t, "CREATE TABLE n(i int)")
	replica := primary.Replica(t)
	primary.SQL(t, database, "INSERT INTO n VALUES (1)")
	await(t, "replay", func() bool { return replica.Value(t, database, "SELECT count(*) FROM n") == "1" })
	if _, err := replica.Query(t.Context(), database, "DELETE FROM n"); err == nil {
		t.Fatal("the replica took a write")
	}
	must(t, replica.Promote(t.Context()))
	replica.SQL(t, database, "DELETE FROM n")
}

func TestClusterEndsWithItsKilledProcess(t *testing.T) {
	const childFlag = "LOCALPG_TEST_CHILD"
	if os.Getenv(childFlag) != "" {
		c := Shared(t)
		fmt.Println(c.Addr(), c.Data)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childFlag+"=1")
	_, err := child.StdinPipe()
	must(t, err)
	output, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	line, err := bufio.NewReader(output).ReadString('\n')
	must(t, err)
	addr, data, _ := strings.Cut(strings.TrimSpace(line), " ")
	if !exists(data) {
		t.Fatalf("the child said %q", line)
	}
	must(t, child.Process.Kill())
	_ = child.Wait()

	await(t, "the data to go", func() bool { return !exists(data) })
	if conn, err := net.Dial("tcp", addr); err == nil {
		conn.Close()
		t.Fatal("the server still listens")
	}
}

func TestWrongPGBINIsNamed(t *testing.T) {
	t.Setenv("PGBIN", t.TempDir())
	if _, err := locate(t.Context(), io.Discard); err == nil || !strings.Contains(err.Error(), "PGBIN") {
		t.Fatalf("got %v", err)
	}
}

func TestAlteredDownloadIsRefused(t *testing.T) {
	err := builds["linux/amd64"].unpack([]byte("something else"), t.TempDir())
	if err == nil || !strings.Contains(err.Error(), "checksum") {
		t.Fatalf("got %v", err)
	}
}
