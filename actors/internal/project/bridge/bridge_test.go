package bridge

import (
	"context"
	"io"
	"net"
	"slices"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// scripted is a peer that says its lines, hears nothing and hangs up.
type scripted struct{ net.Conn }

func (scripted) Read([]byte) (int, error)    { return 0, io.EOF }
func (scripted) Write(p []byte) (int, error) { return len(p), nil }

func peer(t *testing.T, lines []byte) *socket.Conn {
	pipe, _ := net.Pipe()
	conn := socket.Wrap(scripted{pipe})
	t.Cleanup(func() { _ = conn.Close() })
	conn.Unread(lines)
	return conn
}

func request(kind byte) []byte { return wire.AppendMessage(nil, 'R', []byte{0, 0, 0, kind}) }

func TestARefusalOfChannelBindingIsExplained(t *testing.T) {
	server := peer(t, wire.Errorf("28000", "SCRAM channel binding check failed").Append(request(requestSASL)))
	client := peer(t, wire.AppendMessage(nil, 'p', []byte("SCRAM-SHA-256-PLUS\x00rest")))
	if _, err := Login(t.Context(), &login.Client{Conn: client}, server); err == nil || wire.AsError(err).Hint == "" {
		t.Errorf("no hint in %v", err)
	}
}

func TestASilentClientRunsOutOfTime(t *testing.T) {
	near, far := net.Pipe()
	client := socket.Wrap(near)
	defer client.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _, _ = wire.ReadMessage(far, maxMessage)
		cancel()
	}()
	if _, err := Login(ctx, &login.Client{Conn: client}, peer(t, request(requestMD5))); wire.AsError(err).Code != wire.CodeCanceled {
		t.Errorf("it ended with %v", err)
	}
}

func FuzzLogin(f *testing.F) {
	f.Add(request(requestNone), []byte{})
	f.Add(slices.Concat(request(requestSASL), request(requestSASLFinal), request(requestNone)), wire.AppendMessage(nil, 'p', []byte("x")))
	f.Add(wire.PasswordFailed("app").Append(request(requestMD5)), wire.AppendMessage(nil, 'p', nil))
	f.Fuzz(func(t *testing.T, fromServer, fromClient []byte) {
		server := peer(t, fromServer)
		if _, err := Login(t.Context(), &login.Client{Conn: peer(t, fromClient)}, server); err != nil {
			return
		}
		if kind, _, err := wire.ReadMessage(server, maxMessage); kind != 'R' || err != nil {
			t.Errorf("it succeeded, and left %q, %v", kind, err)
		}
	})
}
