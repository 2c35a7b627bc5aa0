package connect

import (
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestMalformedInputBeforeLogin(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	bystander, hello := s.Client(t), startup(0, "user", "app", "database", s.Database)
	for _, input := range []string{
		"\x00\x00\x00\x00", "\xff\xff\xff\xff", "\x00\x00\x27\x15", "GET / HTTP/1.1\r\n\r\n", "PROXY UNKNOWN\r\n",
		"\x00\x00\x00\x0d\x00\x03\x00\x00user\x00",
		"\x00\x00\x00\x08\x04\xd2\x16\x2f" + hello,
		hello + string(rig.Frame('Q', "SELECT 1\x00")),
		hello + "p\x00\x00\x00\x01",
		hello + "p\x00\x01\x00\x05",
		hello + string(rig.Frame('p', "pw")),
	} {
		contains(t, input, say(t, open(t, s.Addr), input), "C08P01")
	}
	bystander.Exec(t, "SELECT 1")
}

func TestMalformedInputAfterLogin(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	bystander := s.Client(t)
	for _, input := range []string{
		"?\x00\x00\x00\x04", "Q\x00\x00\x00\x03", "Q\xff\xff\xff\xff", "S\x7f\x00\x00\x00",
		string(rig.Frame('Q', "no terminator")), string(rig.Frame('P', "")), string(rig.Frame('B', "\x00\x00\xff\xff")),
		string(rig.Frame('D', "?x\x00")), string(rig.Frame('E', "")), string(rig.Frame('C', "")), string(rig.Frame('F', "")),
		string(rig.Frame('p', "pw\x00")),
	} {
		for _, before := range []string{"SELECT 1", "BEGIN"} {
			c := s.Client(t)
			c.Exec(t, before)
			rig.Must(t, c.Write(append([]byte(input), rig.Frame('S', "")...)))
			reply, err := c.Read('Z', 1)
			if code := rig.Code(reply.Err()); code != "08P01" && code != "26000" && (code != "" || err == nil) {
				t.Errorf("%q after %s: %v, %v", input, before, reply, err)
			}
			c.Close()
			bystander.Exec(t, "SELECT 1")
		}
	}
}

func TestDamagedConversationsHarmNobodyElse(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	bystander := s.Client(t)
	batch, _, err := rig.Encode(`P s "SELECT $1::int" | B p s 7 | Dp p | E p | Cs s | S`)
	rig.Must(t, err)
	whole := startup(0, "user", "app", "database", s.Database) + string(rig.Frame('p', "pw\x00")) + string(batch)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 2 * len(whole) {
		input := []byte(whole)
		if i < len(whole) {
			input = input[:i]
		} else {
			input[i-len(whole)] = byte(random.UintN(256))
		}
		conn := open(t, s.Addr)
		_, _ = conn.Write(input)
		_ = conn.(*net.TCPConn).CloseWrite() // open dials TCP
		say(t, conn, "")
		if got := bystander.Value(t, "SELECT 6*7"); got != "42" {
			t.Fatalf("after %q another client got %s", input, got)
		}
	}
	rig.Eventually(t, "only the bystander to be counted", func() bool {
		var project api.Project
		s.Admin(t, http.MethodGet, "/v1/projects/"+s.Database, &project)
		return project.Clients == 1
	})
}

func TestALoginMayArriveInAnyTwoPieces(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "pool_size = 1")
	bystander := s.Client(t)
	whole := startup(0, "user", "app", "database", s.Database) + string(rig.Frame('p', "pw\x00")) +
		string(rig.Frame('Q', "SELECT 'made' || ' it'\x00")) + string(rig.Frame('X', ""))
	for cut := range whole {
		conn := open(t, s.Addr)
		_, _ = io.WriteString(conn, whole[:cut])
		bystander.Exec(t, "SELECT 1") // the wait for the rest holds nobody up
		if answer := say(t, conn, whole[cut:]); !strings.Contains(answer, "made it") {
			t.Fatalf("cut at byte %d: %q", cut, answer)
		}
	}
}

func awaitService(t *testing.T, addr, database string) {
	t.Helper()
	rig.Eventually(t, "a login and a query", func() bool {
		c, err := rig.Dial(addr, database)
		if err != nil {
			return false
		}
		defer c.Close()
		_, err = c.Query("SELECT 1")
		return err == nil
	})
}

func TestThousandsOfHalfOpenLogins(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	hello := startup(0, "user", "app", "database", s.Database)
	stages := []string{"", hello[:6], "\x00\x00\x00\x08\x04\xd2\x16\x2f", hello}
	conns := make([]net.Conn, 6000)
	for i := range conns {
		conns[i] = open(t, s.Addr)
		_, _ = io.WriteString(conns[i], stages[i%len(stages)])
	}
	s.Client(t, "sslmode=require").Exec(t, "SELECT 1")
	for _, conn := range conns {
		say(t, conn, "") // fails unless the daemon closes it
	}
}

func TestRunningOutOfDescriptors(t *testing.T) {
	t.Parallel()
	pg := localpg.Shared(t)
	d := rig.Prepare(t, rig.Project("shop", pg.URL("", pg.Database(t)), ""))
	p := rig.Spawn(t, exec.Command("/bin/sh", "-c", `ulimit -n 96 && exec "$@"`, "sh", rig.Binary(t), "serve", "--config", d.ConfigFile))
	p.AwaitListener(t, d.Addr)
	bystander := rig.Connect(t, d.Addr, "shop")
	bystander.Exec(t, "SELECT 1")

	var crowd []net.Conn
	for range 120 {
		conn := open(t, d.Addr)
		_, _ = io.WriteString(conn, startup(0, "user", "app", "database", "shop")+string(rig.Frame('p', "pw\x00")))
		crowd = append(crowd, conn)
	}
	last := crowd[len(crowd)-1]
	_ = last.SetReadDeadline(time.Now().Add(time.Second))
	if answer, _ := io.ReadAll(last); strings.Contains(string(answer), "server_version") {
		t.Fatal("the descriptors did not run out")
	}
	bystander.Exec(t, "SELECT 1")
	for _, conn := range crowd {
		_ = conn.Close()
	}
	awaitService(t, d.Addr, "shop")
}
