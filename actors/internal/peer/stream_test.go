package peer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

func TestUnreadStreamStopsOnlyItself(t *testing.T) {
	_, home, link := pair(t)
	window := int64(limits.Window)
	size := 4 * window
	var written atomic.Int64
	home.Handle("bulk", func(_ *Link, _ []byte, s *socket.Conn) {
		defer s.Close()
		for piece := make([]byte, 64<<10); written.Load() < size; written.Add(int64(len(piece))) {
			_, _ = s.Write(piece)
		}
	})
	bulk := link.Open("bulk", nil)
	eventually(t, "the window to fill", func() bool { return written.Load() >= window/2 })
	wantEcho(t, link)
	if written.Load() > window+64<<10 { // a stream holds that much for its turn
		t.Errorf("%d bytes were taken with no reader", written.Load())
	}
	if n, err := io.Copy(io.Discard, bulk); n != size || err != nil {
		t.Errorf("read %d, %v", n, err)
	}
}

func TestStreamsLeaveNothingBehind(t *testing.T) {
	edge, _, link := pair(t)
	var all sync.WaitGroup
	for range 200 {
		all.Go(func() { wantEcho(t, link) })
		_ = link.Open("echo", nil).Close()
	}
	all.Wait()
	eventually(t, "no streams", func() bool {
		peers, _ := edge.Peers(t.Context())
		return peers[0].Streams == 0 && peers[0].Sent > 0 && peers[0].RoundTrip > 0
	})
}

func TestDeadlineAndCloseEndARead(t *testing.T) {
	_, _, link := pair(t)
	s := link.Open("echo", nil)
	must(t, s.SetReadDeadline(time.Now().Add(time.Millisecond)))
	if _, err := s.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("after the deadline: %v", err)
	}
	must(t, s.SetDeadline(time.Time{}))
	time.AfterFunc(time.Millisecond, func() { _ = s.Close() })
	if _, err := s.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestBadStreamsLeaveTheLinkUp(t *testing.T) {
	_, home, link := pair(t)
	home.Handle("faulty", func(*Link, []byte, *socket.Conn) { panic("on purpose") })
	for _, s := range []net.Conn{link.Open("faulty", nil), link.Open("unknown", nil), link.Open("echo", make([]byte, maxMessage+1))} {
		if _, err := s.Read(make([]byte, 1)); err == nil || errors.Is(err, ErrLinkDown) {
			t.Errorf("read gave %v", err)
		}
	}
	wantEcho(t, link)
}

func TestCall(t *testing.T) {
	_, home, link := pair(t)
	entered, abandoned := make(chan struct{}), make(chan struct{})
	Serve(home.Mesh, "greet", func(ctx context.Context, from *Link, text string) ([]string, error) {
		switch text {
		case "refuse":
			return nil, wire.TooManyClients()
		case "fail":
			return nil, errors.New("no luck")
		case "wait":
			close(entered)
			<-ctx.Done()
			close(abandoned)
		}
		return []string{from.Name(), text}, nil
	})
	call := func(ctx context.Context, text string) ([]string, error) {
		return Call[string, []string](ctx, link, "greet", text)
	}
	if got, err := call(t.Context(), "caf\xe9"); strings.Join(got, " ") != "eu-1 caf\xe9" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	_, err := call(t.Context(), "refuse")
	if got, ok := errors.AsType[*wire.Error](err); !ok || !bytes.Equal(got.Append(nil), wire.TooManyClients().Append(nil)) {
		t.Errorf("a refusal came as %v", err)
	}
	if _, err := call(t.Context(), "fail"); err == nil || err.Error() != "peer: no luck" {
		t.Errorf("a failure came as %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-entered; cancel() }()
	if _, err := call(ctx, "wait"); !errors.Is(err, context.Canceled) {
		t.Errorf("giving up gave %v", err)
	}
	<-abandoned

	Serve(home.Mesh, "nothing", func(context.Context, *Link, struct{}) (struct{}, error) { return struct{}{}, nil })
	_, err = Call[struct{}, struct{}](t.Context(), link, "nothing", struct{}{})
	must(t, err)
}

func FuzzDecoders(f *testing.F) {
	f.Add(appendMessage(appendMessage(nil, []byte("echo")), []byte("header")))
	f.Add(appendMessage(nil, []byte(`{"protocol":1,"name":"a","standing":{"phase":7}}`)))
	f.Add(encodeOutcome("", wire.TooManyClients()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if kind, header, err := readOpening(bytes.NewReader(data)); err == nil &&
			!bytes.HasPrefix(data, appendMessage(appendMessage(nil, []byte(kind)), header)) {
			t.Errorf("%q was read as %q, %q", data, kind, header)
		}
		var g greeting
		if readJSON(bytes.NewReader(data), &g) == nil && g.Standing.Phase.String() == "" {
			t.Errorf("phase %d has no name", g.Standing.Phase)
		}
		_, _ = decode[string](data)
	})
}
