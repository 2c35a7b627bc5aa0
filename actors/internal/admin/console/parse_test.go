package console

import (
	"bytes"
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/admin/token"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"":                                  "()",
		" ; -- ping":                        "()",
		"show   Pools;":                     "SHOW POOLS()",
		"/* a; b */ PAUSE my-shop -- now":   "PAUSE(my-shop)",
		`pause "Shop"; resume 'a;b'`:        "PAUSE(Shop) RESUME(a;b)",
		"SET extra_float_digits = 3":        "SET(3)",
		`PAUSE ""`:                          "error",
		"PAUSE a b":                         "error",
		"SHOW VERSION now":                  "error",
		"RELOAD; SELECT 1":                  "error",
		`PAUSE "unclosed`:                   "error",
		"SHOW":                              "error",
		"DEALLOCATE PREPARE _pg3_0; COMMIT": "DEALLOCATE(_pg3_0) COMMIT()",
	} {
		statements, err := parse(text)
		var got []string
		for _, s := range statements {
			got = append(got, s.name+"("+s.argument+")")
		}
		if err != nil {
			got = append(got, "error")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q is %v, want %s", text, got, want)
		}
	}
}

// script is a client that has said all it will.
type script struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (s *script) Read(p []byte) (int, error)     { return s.in.Read(p) }
func (s *script) Write(p []byte) (int, error)    { return s.out.Write(p) }
func (*script) SetWriteDeadline(time.Time) error { return nil }

func FuzzSession(f *testing.F) {
	keeper, err := token.New(f.TempDir(), "right")
	if err != nil {
		f.Fatal(err)
	}
	f.Add([]byte("Q\x00\x00\x00\x0eSHOW HELP\x00"))
	f.Add([]byte("P\x00\x00\x00\x11\x00SHOW HELP\x00\x00\x00B\x00\x00\x00\x0e\x00\x00\x00\x00\x00\x00\x00\x01\x00\x01" +
		"D\x00\x00\x00\x06P\x00E\x00\x00\x00\x09\x00\x00\x00\x00\x02S\x00\x00\x00\x04"))
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, c := range commands() {
			words := strings.Fields(c.name)
			if c.help != "" && c.name != "SHOW HELP" && bytes.Contains(bytes.ToUpper(input), []byte(words[len(words)-1])) {
				return // it needs a running node
			}
		}
		client := &script{in: bytes.NewReader(input)}
		newSession(&Server{token: keeper}, client, "right").run(context.Background())
		if bytes.Contains(client.out.Bytes(), []byte("C"+codeInternal)) && !bytes.Contains(input, []byte(codeInternal)) {
			t.Errorf("the reply is %q", client.out.Bytes())
		}
	})
}
