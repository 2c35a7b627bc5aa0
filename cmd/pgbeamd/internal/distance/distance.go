// Package distance makes an address on loopback seem far away, for the demo,
// the benchmark and tests.
package distance

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"
)

const (
	readSize = 64 << 10
	// maxInFlight is how many reads may be on their way in one direction.
	maxInFlight = 1024
)

// Listen returns a new loopback address that leads to target until ctx ends.
// Every byte takes half of roundTrip, however many others are on their way.
func Listen(ctx context.Context, target string, roundTrip time.Duration) (string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go join(ctx, near, target, roundTrip/2)
		}
	}()
	return listener.Addr().String(), nil
}

func join(ctx context.Context, near net.Conn, target string, delay time.Duration) {
	defer near.Close()
	far, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	defer far.Close()
	defer context.AfterFunc(ctx, func() { _, _ = near.Close(), far.Close() })()
	var both sync.WaitGroup
	both.Go(func() { carry(far, near, delay) })
	both.Go(func() { carry(near, far, delay) })
	both.Wait()
}

// packet is one read, or with no data the end of the stream.
type packet struct {
	data []byte
	due  time.Time
}

// carry closes to when the end of from has reached it.
func carry(to, from net.Conn, delay time.Duration) {
	inFlight := make(chan packet, maxInFlight)
	go func() {
		defer close(inFlight)
		buf := make([]byte, readSize)
		for err := error(nil); err == nil; {
			var n int
			n, err = from.Read(buf)
			inFlight <- packet{bytes.Clone(buf[:n]), time.Now().Add(delay)}
		}
	}()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // the other direction meets the same fault, and closes from
	}
	_ = to.Close()
}
