package socket

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// ownOutbox gives sockets an outbox whose rounds the test begins and ends. Where
// io_uring is forbidden it has a ring that takes nothing, as any ring may.
func ownOutbox(t *testing.T) (*outbox, func(*Listener) (*Conn, net.Conn)) {
	t.Helper()
	t.Setenv("PGBEAMD_DRIVER", "epoll")
	o := newOutbox()
	if o == nil {
		t.Log("no io_uring here")
		o = brokenOutbox()
	}
	return o, func(l *Listener) (*Conn, net.Conn) {
		c, peer := connect(t, l)
		d, _ := c.driver.(*polled)
		d.poller = &poller{fd: d.poller.fd, outbox: o}
		return c, peer
	}
}

func brokenOutbox() *outbox {
	var words [4]atomic.Uint32
	return &outbox{ring: &ring{-1, &words[0], &words[1], &words[2], &words[3], new([ringSize]submission), nil}}
}

func expect(t *testing.T, peer net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	check(t, peer.SetReadDeadline(time.Now().Add(patience)))
	if _, err := io.ReadFull(peer, got); err != nil || string(got) != want {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func TestARoundsWritesLeaveAtItsEnd(t *testing.T) {
	o, connect := ownOutbox(t)
	l := listen(t, "unix")
	conns, peers := make([]*Conn, ringSize+10), make([]net.Conn, ringSize+10)
	for i := range conns {
		conns[i], peers[i] = connect(l)
		attach(conns[i])
	}
	for range 3 { // the ring wraps
		o.open()
		for i, c := range conns {
			check(t, errors.Join(c.Send([]byte("to ")), c.Send([]byte(strconv.Itoa(i)))))
		}
		first, _ := conns[0].driver.(*polled)
		if n, err := unix.IoctlGetInt(int(first.fd), unix.SIOCOUTQ); n != 0 || err != nil {
			t.Fatalf("%d bytes left before the end, %v", n, err)
		}
		o.close()
		for i, peer := range peers {
			expect(t, peer, "to "+strconv.Itoa(i))
		}
	}
}

func TestAnInterjectionDoesNotWaitForTheRound(t *testing.T) {
	o, connect := ownOutbox(t)
	c, peer := connect(listen(t, "tcp"))
	attach(c)
	o.open()
	defer o.close()
	check(t, errors.Join(c.Send([]byte("held ")), c.Interject([]byte("urgent"))))
	expect(t, peer, "held urgent")
}

func TestHeldBytesSurviveWhateverComesNext(t *testing.T) {
	o, connect := ownOutbox(t)
	long := strings.Repeat("x", parcelSize)
	for name, next := range map[string]struct {
		do   func(*Conn) error
		more string
	}{
		"a long write":    {func(c *Conn) error { return c.Send([]byte(long)) }, long},
		"blocking mode":   {func(c *Conn) error { c.Detach(); return c.CloseWrite() }, ""},
		"close":           {(*Conn).Close, ""},
		"a ring's defeat": {func(*Conn) error { o.ring = brokenOutbox().ring; return nil }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			defer func(r *ring) { o.ring = r }(o.ring)
			c, peer := connect(listen(t, "tcp"))
			attach(c)
			o.open()
			check(t, errors.Join(c.Send([]byte("held")), next.do(c)))
			o.close()
			expect(t, peer, "held"+next.more)
		})
	}
}

func TestAHeldWriteThatFailsIsReportedByTheNext(t *testing.T) {
	o, connect := ownOutbox(t)
	c, peer := connect(listen(t, "unix"))
	attach(c)
	o.open()
	check(t, errors.Join(c.Send([]byte("held")), peer.Close()))
	o.close()
	if err := c.Send([]byte("more")); !errors.Is(err, unix.EPIPE) || !c.Hungup() {
		t.Errorf("Send: %v; hung up: %v", err, c.Hungup())
	}
}

// Rounds begin and end at any moment, under writers that fill their sockets.
func TestStreamsKeepTheirOrderAcrossRoundsAndBackPressure(t *testing.T) {
	o, connect := ownOutbox(t)
	want := noise(2 << 20)
	var streams sync.WaitGroup
	for i, network := range []string{"tcp", "unix", "tcp", "unix"} {
		c, peer := connect(listen(t, network))
		d, _ := c.driver.(*polled)
		check(t, unix.SetsockoptInt(int(d.fd), unix.SOL_SOCKET, unix.SO_SNDBUF, 128<<10))
		if i == 2 {
			peer = secure(t, c, peer)
		}
		full := make(chan struct{})
		streams.Go(func() {
			sendInPieces(c, want, rand.New(rand.NewPCG(1, uint64(i))), sync.OnceFunc(func() { close(full) }))
		})
		streams.Go(func() {
			<-full
			if got, err := io.ReadAll(peer); err != nil || !bytes.Equal(got, want) {
				t.Errorf("stream %d: %d of %d bytes, %v", i, len(got), len(want), err)
			}
		})
	}
	done := make(chan struct{})
	go func() { streams.Wait(); close(done) }()
	for ended := false; !ended; o.close() {
		o.open()
		select {
		case <-done:
			ended = true
		case <-time.After(20 * time.Microsecond):
		}
	}
}

func sendInPieces(c *Conn, p []byte, sizes *rand.Rand, full func()) {
	defer full()
	b := attach(c)
	for len(p) > 0 && c.Flush() == nil {
		if c.Unsent() > 0 {
			full()
			<-b
			continue
		}
		n := min(len(p), 1+sizes.IntN(parcelSize/2))
		_ = c.Send(p[:n])
		if p = p[n:]; sizes.IntN(20) == 0 {
			time.Sleep(time.Microsecond)
		}
	}
	c.Detach()
	_ = c.CloseWrite() // the reader sees any fault
}

func TestAHeldWriteAllocatesNothing(t *testing.T) {
	o, connect := ownOutbox(t)
	c, peer := connect(listen(t, "tcp"))
	attach(c)
	buf := make([]byte, 8)
	// The average is rounded down, which forgives what the race detector's pool drops.
	allocations := testing.AllocsPerRun(200, func() {
		o.open()
		check(t, c.Send(buf))
		o.close()
		_, _ = peer.Read(buf)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
