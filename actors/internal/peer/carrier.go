package peer

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/mux"
)

const (
	// A link is dead after maxSilentBeats beats in which no byte came.
	beat           = 250 * time.Millisecond
	maxSilentBeats = 6

	// A turn is at most roundsInTurn reads and writes of batchSize, so that a busy link
	// cannot starve the other sockets of its poller.
	batchSize    = 64 << 10
	roundsInTurn = 4
)

var (
	errSilent = fmt.Errorf("nothing came for %v", maxSilentBeats*beat)
	errClosed = errors.New("the peer closed the connection")
	errFailed = errors.New("the link's actor failed")
)

// carrier is a link's actor. It owns the connection and the multiplexer, runs on the
// connection's poller, and runs the owners of its streams there as their bytes arrive.
type carrier struct {
	*Link
	mux     *mux.Mux
	buffer  []byte
	beats   *time.Timer // nil until the link starts
	beatDue atomic.Bool
	silent  int // beats since the last byte
	echoed  uint64

	flushing  chan<- struct{}
	flushedAt uint64 // the stamp that answers flushing
}

func (c *carrier) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		c.ready.Init(mailbox.Self(ctx))
		c.mux = mux.New(limits, c.target != nil, c.accept)
	case carry:
		c.buffer = make([]byte, batchSize)
		// A beat waits in the poller behind any input, and the next is timed from its turn.
		// So a pause of this process is not held against the peer.
		c.beats = time.AfterFunc(beat, func() {
			c.beatDue.Store(true)
			c.wake()
		})
		c.mux.Ping(c.stamp())
		c.conn.Attach(&c.ready)
	case flush:
		c.flushing, c.flushedAt = m.done, c.stamp()
		c.mux.Ping(c.flushedAt)
	case *actor.Stopping:
		c.stop()
	}
	if c.beats != nil && c.ctx.Err() == nil {
		if err := c.turn(); err != nil {
			c.close(err)
		}
		c.streams.Store(int64(c.mux.Len()))
	}
}

func (c *carrier) turn() error {
	for range roundsInTurn {
		read, err := c.read()
		if err == nil && c.beatDue.Swap(false) {
			err = c.beat()
		}
		if err != nil {
			return err
		}
		c.collect(c.mux.Touch)
		if wrote := c.write(); !wrote && !read {
			return nil
		}
	}
	c.wake()
	return nil
}

func (c *carrier) read() (moved bool, err error) {
	n, err := c.conn.Recv(c.buffer)
	if errors.Is(err, io.EOF) {
		return false, errClosed
	} else if n == 0 {
		return false, err
	}
	c.silent = 0 // any byte is a sign of life, since a heartbeat may wait behind data
	c.received.Add(uint64(n))
	err = c.mux.Receive(c.buffer[:n])
	c.noteEcho()
	return true, err
}

// write leaves a failure to read, which has the peer's last bytes to deliver first.
func (c *carrier) write() (moved bool) {
	if c.conn.Flush() != nil || c.conn.Unsent() > 0 {
		return false
	}
	out := c.mux.Fill(c.buffer)
	if len(out) == 0 {
		return false
	}
	c.sent.Add(uint64(len(out)))
	return c.conn.Send(out) == nil
}

func (c *carrier) beat() error {
	if c.silent++; c.silent > maxSilentBeats {
		return errSilent
	}
	c.mux.Ping(c.stamp())
	c.beats.Reset(beat)
	return nil
}

// stamp is the link's age, and never 0.
func (c *carrier) stamp() uint64 { return uint64(time.Since(c.since)) + 1 }

func (c *carrier) noteEcho() {
	if c.mux.Echo() == c.echoed {
		return
	}
	c.echoed = c.mux.Echo()
	c.roundTrip.Store(int64(c.stamp() - c.echoed))
	if c.flushing != nil && c.echoed >= c.flushedAt {
		c.flushing <- struct{}{}
		c.flushing = nil
	}
}

func (c *carrier) stop() {
	c.end(errFailed) // any other cause is there already
	if c.beats != nil {
		c.beats.Stop()
	}
	if c.silent > maxSilentBeats {
		c.conn.Abort() // a query whose client is told of a failure must not set out when the path heals
	} else {
		_ = c.conn.Close() // it cannot fail
	}
	c.mux.Fail(ErrLinkDown)
	c.collect(func(s *mux.Stream) { s.Port.Fail(ErrLinkDown) })
}
