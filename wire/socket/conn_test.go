package socket

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"time"
)

func noise(size int) []byte {
	p := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(p)
	return p
}

// receive reads as an owner does, until the stream ends.
func receive(t *testing.T, c *Conn, b bell) (got []byte, err error) {
	t.Helper()
	buf := make([]byte, 4096)
	for {
		n, err := c.Recv(buf)
		if got = append(got, buf[:n]...); err != nil {
			return got, err
		}
		if n == 0 {
			b.wait(t)
		}
	}
}

func TestEchoWithBackPressure(t *testing.T) {
	want := noise(8 << 20)
	eachKind(t, func(t *testing.T, c *Conn, peer net.Conn) {
		go func() { _, _ = peer.Write(want) }()
		echoed := make(chan []byte)
		go func() {
			got, _ := io.ReadAll(io.LimitReader(peer, int64(len(want))))
			echoed <- got
		}()
		b, buf, sizes := attach(c), make([]byte, 100_000), rand.New(rand.NewPCG(1, 2))
		for left := len(want); left > 0 || c.Unsent() > 0; {
			b.wait(t)
			check(t, c.Flush())
			for c.Unsent() < 256<<10 {
				n, err := c.Recv(buf[:1+sizes.IntN(len(buf))])
				if check(t, err); n == 0 {
					break
				}
				left -= n
				check(t, c.Send(buf[:n]))
			}
		}
		if !bytes.Equal(<-echoed, want) {
			t.Error("the echo differs")
		}
		if c.out.first != nil || c.unread != nil || c.blocked != nil {
			t.Error("an idle Conn holds a buffer")
		}
	})
}

func TestBlockingModeCopiesBothWays(t *testing.T) {
	want := noise(8 << 20)
	eachKind(t, func(t *testing.T, c *Conn, peer net.Conn) {
		attach(c)
		c.Detach()
		go func() { _, _ = io.Copy(peer, peer) }()
		go func() { _, _ = c.Write(want) }()
		got, err := io.ReadAll(io.LimitReader(c, int64(len(want))))
		if check(t, err); !bytes.Equal(got, want) {
			t.Error("the echo differs")
		}
	})
}

func TestInputBeforeAHangupIsKept(t *testing.T) {
	eachKind(t, func(t *testing.T, c *Conn, peer net.Conn) {
		b := attach(c)
		_, err := peer.Write([]byte("three"))
		check(t, errors.Join(err, peer.Close()))
		for !c.Hungup() {
			b.wait(t)
		}
		c.Unread([]byte("two "))
		c.Unread([]byte("one "))
		next := attach(c)
		next.wait(t)
		if got, err := receive(t, c, next); string(got) != "one two three" || !errors.Is(err, io.EOF) {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestCloseDeliversUnsentBytesToAPeerThatKeepsSending(t *testing.T) {
	piece := noise(100_000)
	eachKind(t, func(t *testing.T, c *Conn, peer net.Conn) {
		attach(c)
		sent := 0
		for ; c.Unsent() == 0; sent += len(piece) {
			check(t, c.Send(piece))
		}
		_, err := peer.Write([]byte("never read"))
		check(t, errors.Join(err, c.Close(), c.Close()))
		if n, err := io.Copy(io.Discard, peer); int(n) != sent || err != nil {
			t.Errorf("%d of %d bytes, %v", n, sent, err)
		}
		if err := c.Send(piece); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Send after Close: %v", err)
		}
	})
}

func TestCloseWriteLeavesTheInputOpen(t *testing.T) {
	eachKind(t, func(t *testing.T, c *Conn, peer net.Conn) {
		if err := c.CloseWrite(); c.RemoteAddr().Network() == "pipe" {
			if err == nil {
				t.Error("a pipe was half closed")
			}
			return
		}
		_, err := io.ReadAll(peer)
		check(t, err)
		_, err = peer.Write([]byte("bye"))
		check(t, errors.Join(err, peer.Close()))
		if got, err := io.ReadAll(c); string(got) != "bye" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestCloseGivesUpOnAPeerThatNeverReads(t *testing.T) {
	c, _ := connect(t, listen(t, "tcp"))
	for c.Unsent() == 0 {
		check(t, c.Send(make([]byte, 16<<20)))
	}
	check(t, c.Close())
	for start := time.Now(); c.Unsent() > 0; time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatal("still lingering")
		}
	}
}

func TestDeadlinesAndCloseEndBlockedCalls(t *testing.T) {
	eachKind(t, func(t *testing.T, c *Conn, _ net.Conn) {
		buf := make([]byte, 32<<20)
		check(t, c.SetDeadline(time.Now().Add(10*time.Millisecond)))
		if _, err := c.Read(buf); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Read: %v", err)
		}
		check(t, c.SetDeadline(time.Time{}))
		time.AfterFunc(10*time.Millisecond, func() { _ = c.SetWriteDeadline(time.Now()) })
		if _, err := c.Write(buf); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Write: %v", err)
		}
		time.AfterFunc(10*time.Millisecond, func() { _ = c.Close() })
		if _, err := c.Read(buf); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Read: %v", err)
		}
	})
}

func TestLaterWakesEveryoneWhoAsked(t *testing.T) {
	eachKind(t, func(t *testing.T, c *Conn, _ net.Conn) {
		first, second := make(bell, 1), make(bell, 1)
		for range 100 {
			c.Later(first)
			c.Later(second)
			first.wait(t)
			second.wait(t)
		}
	})
}

// Each worker closes sockets under its own reads and writes, while the others
// reuse the descriptors. Nobody may see another's bytes or hang-up.
func TestCloseRacesWithIOAndDescriptorsAreReused(t *testing.T) {
	eachDriver(t, func(t *testing.T) {
		l := listen(t, "tcp")
		served := make(chan error)
		go func() {
			served <- l.Serve(func(c *Conn) func() {
				go func() { _, _ = io.CopyBuffer(c, c, make([]byte, 64)); _ = c.Close() }()
				return nil
			})
		}()
		var workers sync.WaitGroup
		for id := range byte(8) {
			workers.Go(func() {
				for range 50 {
					if err := echoUntilClosed(t.Context(), l.Addr().String(), id); !errors.Is(err, net.ErrClosed) {
						t.Error(err)
					}
				}
			})
		}
		workers.Wait()
		check(t, l.Close())
		if err := <-served; !errors.Is(err, net.ErrClosed) {
			t.Errorf("Serve after Close: %v", err)
		}
	})
}

func echoUntilClosed(ctx context.Context, address string, id byte) error {
	c, err := Dial(ctx, "tcp", address)
	for i, buf := 0, []byte{id}; err == nil; i++ {
		if i <= 2 && c.Hungup() {
			return errors.New("another socket's hang-up")
		}
		if i == 2 {
			go c.Close()
		}
		if _, err = c.Write(buf); err == nil {
			_, err = c.Read(buf)
		}
		if buf[0] != id {
			return errors.New("another socket's bytes")
		}
	}
	return err
}

func TestAStalledHandshakeEndsWithItsContext(t *testing.T) {
	eachDriver(t, func(t *testing.T) {
		c, _ := connect(t, listen(t, "tcp"))
		server, _ := tlsConfigs(t)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		_, err := c.StartTLS(ctx, func(c net.Conn) *tls.Conn { return tls.Server(c, server) })
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("StartTLS: %v", err)
		}
	})
}

func TestAddresses(t *testing.T) {
	eachDriver(t, func(t *testing.T) {
		c, peer := connect(t, listen(t, "tcp"))
		if c.RemoteAddr().String() != peer.LocalAddr().String() || c.LocalAddr().String() != peer.RemoteAddr().String() {
			t.Errorf("%v to %v, but the peer says %v to %v", c.LocalAddr(), c.RemoteAddr(), peer.LocalAddr(), peer.RemoteAddr())
		}
		c, _ = connect(t, listen(t, "unix"))
		if _, ok := c.RemoteAddr().(*net.UnixAddr); !ok {
			t.Errorf("a Unix socket's peer is a %T", c.RemoteAddr())
		}
	})
}
