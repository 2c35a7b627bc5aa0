package socket

import (
	"context"
	"sync/atomic"
	"time"
)

// expectStep is how far Expect reads beyond what it was waiting for, at most.
const expectStep = 1024

// Expect waits for input without a goroutine, and calls then, once. It is in time
// if enough accepts all that has arrived, or the input ends, before the deadline
// and the end of ctx. The input stays unread. Neither function may block, and
// enough must bound what it waits for.
//
// It leaves the Conn in non-blocking mode, for Attach or Detach.
func (c *Conn) Expect(ctx context.Context, deadline time.Time, enough func(input []byte) bool, then func(inTime bool)) {
	var wait struct {
		input []byte
		timer *time.Timer
		stop  func() bool
	}
	c.watch(func(self Owner) bool {
		inTime := c.gather(&wait.input, enough)
		switch {
		case inTime:
		case wait.timer == nil:
			wait.timer, wait.stop = time.AfterFunc(time.Until(deadline), self.Ready), context.AfterFunc(ctx, self.Ready)
			return false
		case ctx.Err() == nil && time.Until(deadline) > 0:
			return false
		}
		if wait.timer != nil {
			wait.timer.Stop()
			wait.stop()
		}
		c.unread = append(wait.input, c.unread...)
		then(inTime)
		return true
	})
}

// gather reports false if the input is drained and has not been enough.
func (c *Conn) gather(input *[]byte, enough func([]byte) bool) bool {
	_ = c.Flush() // as in Read
	scratch := newChunk()
	defer scratch.free()
	for !enough(*input) {
		n, err := c.Recv(scratch.data[:expectStep])
		if n == 0 {
			return err != nil // the next read meets it again
		}
		*input = append(*input, scratch.data[:n]...)
	}
	return true
}

// watcher is an Owner that takes one step at a time, until a step is the last.
type watcher struct {
	step  func(self Owner) (last bool)
	calls atomic.Int64 // of Ready, that no step has begun after; never 0 again after the last
}

// watch makes a watcher the owner, and takes its first step.
func (c *Conn) watch(step func(self Owner) (last bool)) {
	w := &watcher{step: step}
	c.setOwner(w)
	w.Ready()
}

func (w *watcher) Ready() {
	if w.calls.Add(1) > 1 {
		return
	}
	for calls := int64(1); calls > 0; calls = w.calls.Add(-calls) {
		if w.step(w) {
			w.step = nil
			return
		}
	}
}
