package serverless

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T, s *Server) string {
	t.Helper()
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	go func() { _ = s.Serve(l) }()
	t.Cleanup(func() { _ = s.Shutdown(t.Context()) })
	return l.Addr().String()
}

func TestRequestsThatNeverReachASession(t *testing.T) {
	s := newServer(func(*socket.Conn, login.Tunnel) { t.Error("a session began") })
	const local, remote = "127.0.0.1:1", "192.0.2.1:1" // only a field of a recorded request
	for _, c := range []struct {
		method, path, from, origin string
		status                     int
		allowed                    string
	}{
		{"POST", "/sql", remote, "", 403, ""},
		{"GET", "/v2", remote, "", 403, ""},
		{"GET", "/", local, "", 404, ""},
		{"GET", "/sql", local, "", 405, ""},
		{"GET", "/v2", local, "", 426, ""},
		{"OPTIONS", "/sql", local, "https://other.example", 403, ""},
		{"OPTIONS", "/sql", local, "https://app.example", 204, "https://app.example"},
		{"POST", "/sql", local, "https://app.example", 400, "https://app.example"},
	} {
		r, w := httptest.NewRequestWithContext(t.Context(), c.method, c.path, nil), httptest.NewRecorder()
		r.RemoteAddr = c.from
		r.Header.Set("Origin", c.origin)
		s.route(w, r)
		if allowed := w.Header().Get("Access-Control-Allow-Origin"); w.Code != c.status || allowed != c.allowed {
			t.Errorf("%+v: status %d, origin %q", c, w.Code, allowed)
		}
	}
}

func TestADribbledBodyIsRefused(t *testing.T) {
	s := newServer(nil)
	s.patience = 100 * time.Millisecond
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", listen(t, s))
	check(t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, "POST /sql HTTP/1.1\r\nHost: h\r\n%s: postgres://u@h/d\r\nContent-Length: 5000\r\n\r\n", headerConnection)
	check(t, err)
	go func() {
		for _, err := conn.Write([]byte(" ")); err == nil; _, err = conn.Write([]byte(" ")) {
			time.Sleep(10 * time.Millisecond)
		}
	}()
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusRequestTimeout {
		t.Errorf("status %d", reply.StatusCode)
	}
}

// tunnelled opens a WebSocket, and returns both of its ends.
func tunnelled(t *testing.T, keepalive time.Duration, o *websocket.DialOptions) (*websocket.Conn, *socket.Conn) {
	t.Helper()
	conns := make(chan *socket.Conn, 1)
	s := newServer(func(c *socket.Conn, tunnel login.Tunnel) {
		if tunnel.ServerName != "shop.example" || !tunnel.Addr.Addr().IsLoopback() || tunnel.TLS {
			t.Errorf("tunnel %+v", tunnel)
		}
		conns <- c
	})
	s.keepalive = keepalive
	ws, _, err := websocket.Dial(t.Context(), "ws://"+listen(t, s)+"/v2?address=shop.example:5432", o) //nolint:bodyclose // the library owns it
	check(t, err)
	conn := <-conns
	t.Cleanup(func() { _, _ = ws.CloseNow(), conn.Close() })
	return ws, conn
}

func TestAWebSocketHasBackPressureAndEndsCleanly(t *testing.T) {
	ws, conn := tunnelled(t, time.Hour, nil)
	sent := 0
	for piece := make([]byte, 64<<10); conn.Unsent() == 0; sent += len(piece) {
		check(t, conn.Send(piece))
	}
	check(t, conn.Close())
	if n, err := io.Copy(io.Discard, websocket.NetConn(t.Context(), ws, websocket.MessageBinary)); int(n) != sent || err != nil {
		t.Errorf("%d of %d bytes, %v", n, sent, err)
	}
}

func TestAnIdleWebSocketIsPingedAndCutIfSilent(t *testing.T) {
	pinged := make(chan struct{}, 100)
	ws, conn := tunnelled(t, 200*time.Millisecond, &websocket.DialOptions{OnPingReceived: func(context.Context, []byte) bool {
		pinged <- struct{}{}
		return false
	}})
	ws.CloseRead(t.Context())
	<-pinged
	if _, err := conn.Read(make([]byte, 1)); err == nil {
		t.Error("the session read something")
	}
}

func TestOnlyListedOriginsMayOpenAWebSocket(t *testing.T) {
	url := "ws://" + listen(t, newServer(func(c *socket.Conn, _ login.Tunnel) { _ = c.Close() })) + "/v2"
	for _, origin := range []string{"https://app.example", "https://other.example"} {
		o := &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}}
		ws, _, err := websocket.Dial(t.Context(), url, o) //nolint:bodyclose // the library owns it
		if (err == nil) != strings.Contains(origin, "app") {
			t.Errorf("%s: %v", origin, err)
		}
		if err == nil {
			_ = ws.CloseNow()
		}
	}
}
