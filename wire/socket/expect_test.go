package socket

import (
	"context"
	"io"
	"net"
	"testing"
	"time"
)

// expectBytes returns where Expect says whether n bytes came in time.
func expectBytes(ctx context.Context, c *Conn, n int, limit time.Duration) <-chan bool {
	outcome := make(chan bool, 1)
	c.Expect(ctx, time.Now().Add(limit), func(input []byte) bool { return len(input) >= n }, func(inTime bool) {
		outcome <- inTime
		close(outcome) // a second call would panic
	})
	return outcome
}

func TestExpectLeavesTheInputUnread(t *testing.T) {
	eachKind(t, func(t *testing.T, c *Conn, peer net.Conn) {
		want := make([]byte, 3*expectStep)
		for i := range want {
			want[i] = byte(i % 251)
		}
		c.Unread(want[:1])
		outcome := expectBytes(t.Context(), c, expectStep+5, patience)
		for _, piece := range [][]byte{want[1:2], want[2 : expectStep+4], want[expectStep+4:]} {
			if len(outcome) > 0 {
				t.Fatal("it did not wait for enough")
			}
			_, err := peer.Write(piece)
			check(t, err)
		}
		if !<-outcome {
			t.Fatal("not in time")
		}
		c.Detach()
		got := make([]byte, len(want))
		if _, err := io.ReadFull(c, got); err != nil || string(got) != string(want) {
			t.Errorf("the input changed: %v", err)
		}
	})
}

func TestExpectEndsWithoutEnough(t *testing.T) {
	eachDriver(t, func(t *testing.T) {
		l := listen(t, "tcp")
		for name, end := range map[string]struct {
			limit  time.Duration
			do     func(c *Conn, peer net.Conn, cancel func())
			inTime bool
		}{
			"deadline": {time.Millisecond, func(*Conn, net.Conn, func()) {}, false},
			"context":  {patience, func(_ *Conn, _ net.Conn, cancel func()) { cancel() }, false},
			"hang-up":  {patience, func(_ *Conn, peer net.Conn, _ func()) { _ = peer.Close() }, true},
			"close":    {patience, func(c *Conn, _ net.Conn, _ func()) { _ = c.Close() }, true},
		} {
			c, peer := connect(t, l)
			ctx, cancel := context.WithCancel(t.Context())
			outcome := expectBytes(ctx, c, 1, end.limit)
			end.do(c, peer, cancel)
			if inTime := <-outcome; inTime != end.inTime {
				t.Errorf("%s: in time is %v", name, inTime)
			}
			cancel()
		}
	})
}

func TestServeTakesACrowdAndRestsWhenAsked(t *testing.T) {
	eachDriver(t, func(t *testing.T) {
		const crowd = 70 // several turns
		l := listen(t, "tcp")
		for range crowd {
			peer, err := new(net.Dialer).DialContext(t.Context(), "tcp", l.Addr().String())
			check(t, err)
			t.Cleanup(func() { _ = peer.Close() })
		}
		accepted, atRest := 0, []int{}
		_ = l.Serve(func(c *Conn) func() {
			_ = c.Close()
			if accepted++; accepted != 40 && accepted != crowd {
				return nil
			}
			return func() {
				if atRest = append(atRest, accepted); accepted == crowd {
					_ = l.Close()
				}
			}
		})
		if len(atRest) != 2 || atRest[0] != 40 {
			t.Errorf("it rested at %v", atRest)
		}
	})
}
