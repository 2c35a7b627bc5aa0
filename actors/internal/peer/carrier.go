package peer

import (
	"errors"
	"io"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/mux"
)

// A turn is at most roundsInTurn reads and writes of batchSize, so that a busy link
// cannot starve the other sockets of its poller.
const (
	batchSize    = 64 << 10
	roundsInTurn = 4
)

var (
	errClosed = errors.New("the peer closed the connection")
	errFailed = errors.New("the link's actor failed")
)

// carrier is a link's actor. It owns the connection and the multiplexer, runs on the
// connection's poller, and runs the owners of its streams there as their bytes arrive.
type carrier struct {
	*Link
	heart
	mux    *mux.Mux
	buffer []byte // nil until the link starts
}

func (c *carrier) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		c.ready.Init(mailbox.Self(ctx))
		c.mux = mux.New(limits, c.target != nil, c.accept)
	case carry:
		c.buffer = make([]byte, batchSize)
		go c.pace()
		c.mux.Ping(c.stamp())
		c.conn.Attach(&c.ready)
	case flush:
		c.flushing, c.flushedAt = m.done, c.stamp()
		c.mux.Ping(c.flushedAt)
	case *actor.Stopping:
		c.stop()
	}
	if c.buffer != nil && !c.Ended() {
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

func (c *carrier) stop() {
	c.end(errFailed) // any other cause is there already
	if c.silent > maxSilentBeats {
		c.conn.Abort() // a query whose client is told of a failure must not set out when the path heals
	} else {
		_ = c.conn.Close() // it cannot fail
	}
	c.mux.Fail(ErrLinkDown)
	c.collect(func(s *mux.Stream) { s.Port.Fail(ErrLinkDown) })
}
