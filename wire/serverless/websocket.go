package serverless

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request, t login.Tunnel, trusted bool) {
	s.tunnels.Add(1)
	defer s.tunnels.Done()
	// Accept admits a request with no origin or with ours, and answers a refusal itself.
	ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: trusted})
	if err != nil {
		return
	}
	// With wsProxy set, the driver names the database's host in this parameter.
	// It only picks a project, and is never dialled.
	t.ServerName = serverName(cmp.Or(r.URL.Query().Get("address"), r.Host))

	ctx := context.WithoutCancel(r.Context())
	f := &frames{Conn: websocket.NetConn(ctx, ws, websocket.MessageBinary), ws: ws, closed: make(chan struct{})}
	go s.options.Serve(socket.Wrap(f), t)
	f.keepAlive(ctx, s.keepalive)
}

// frames is the byte stream inside a WebSocket.
type frames struct {
	net.Conn
	ws     *websocket.Conn
	closed chan struct{}
	once   sync.Once

	// Each counts the starts and the ends of calls, so it is odd during one.
	reads, writes atomic.Uint64
}

func (f *frames) Read(p []byte) (int, error) {
	f.reads.Add(1)
	defer f.reads.Add(1)
	return f.Conn.Read(p)
}

func (f *frames) Write(p []byte) (int, error) {
	f.writes.Add(1)
	defer f.writes.Add(1)
	return f.Conn.Write(p)
}

// Close says goodbye first. The embedded Close would cut the connection under
// the pending read, which drivers report as a failure.
func (f *frames) Close() error {
	f.once.Do(func() {
		_ = f.ws.Close(websocket.StatusNormalClosure, "") // the peer may be gone
		_ = f.Conn.Close()
		close(f.closed)
	})
	return nil
}

// keepAlive pings until the stream is closed, so that load balancers keep it,
// and cuts it if the peer stops answering. Back-pressure in either direction
// holds up a ping or its pong, so silence counts only on an idle stream.
func (f *frames) keepAlive(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-f.closed:
			return
		case <-ticker.C:
		}
		reads, writes := f.reads.Load(), f.writes.Load()
		if reads%2 == 0 || writes%2 == 1 {
			continue
		}
		ping, cancel := context.WithTimeout(ctx, interval)
		err := f.ws.Ping(ping)
		cancel()
		if err != nil && reads == f.reads.Load() && writes == f.writes.Load() {
			_ = f.ws.CloseNow() // the session reads the error, and closes
		}
	}
}
