package handover

import (
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

const maxRequest = 512

// Relay is a private Unix socket on which an old process hears from its
// successors. A connection that sends a cancel request and shuts its half is
// closed once that is delivered. One that sends nothing is closed when the
// process stops serving.
type Relay struct {
	path string
	stop context.CancelFunc
}

// OpenRelay passes each request to cancel, on a goroutine of its own.
func OpenRelay(cancel func(login.CancelKey)) (*Relay, error) {
	// The path of a socket has about 100 bytes, which state_dir may exceed.
	dir, err := os.MkdirTemp("", "pgbeamd")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &Relay{path: filepath.Join(dir, "relay"), stop: stop}
	l, err := net.Listen("unix", r.path)
	if err != nil {
		r.Close()
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = l.Close() })
	go func() {
		for ctx.Err() == nil {
			if conn, err := l.Accept(); err == nil {
				go answer(ctx, conn, cancel)
			} else {
				time.Sleep(100 * time.Millisecond) // out of descriptors, or closed
			}
		}
	}()
	return r, nil
}

func answer(ctx context.Context, conn net.Conn, cancel func(login.CancelKey)) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	const header = 8
	request, _ := io.ReadAll(io.LimitReader(conn, maxRequest))
	if key, ok := login.ParseCancelKey(request[min(header, len(request)):]); ok {
		cancel(key)
	}
}

// Close tells the successors that this process has no clients left.
func (r *Relay) Close() {
	_ = os.RemoveAll(filepath.Dir(r.path))
	r.stop()
}

// Predecessors are the relays of older processes, some of which may have ended.
type Predecessors []string

func (p Predecessors) living() Predecessors {
	return slices.DeleteFunc(slices.Clone(p), func(path string) bool {
		_, err := os.Stat(path)
		return err != nil
	})
}

// Cancel offers a request to each of them, and waits until they have dealt with it.
func (p Predecessors) Cancel(ctx context.Context, key login.CancelKey) {
	for _, path := range p {
		call(ctx, path, key.Request())
	}
}

// Await returns when all of them have stopped serving, or ctx has ended.
func (p Predecessors) Await(ctx context.Context) {
	for _, path := range p {
		call(ctx, path, nil)
	}
}

// call waits until the other side closes. No answer means that it has gone.
func call(ctx context.Context, path string, request []byte) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: path})
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if request != nil {
		_, _ = conn.Write(request)
		_ = conn.CloseWrite()
	}
	_, _ = io.Copy(io.Discard, conn)
}
