package peer

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer/mux"
)

const (
	// A link is dead after maxSilentBeats beats in which no byte came.
	beat           = 250 * time.Millisecond
	maxSilentBeats = 6

	// maxLateBeats is how long a node with a busy poller passes for alive: a minute.
	maxLateBeats = 240
)

var errSilent = fmt.Errorf("nothing came for %v", maxSilentBeats*beat)

// heart is what a carrier knows of the path.
type heart struct {
	beatDue atomic.Bool
	silent  int // beats since the last byte
	echoed  uint64

	flushing  chan<- struct{}
	flushedAt uint64 // the stamp that answers flushing
}

// pace runs beside the actor. A beat waits in the poller with the input, so a pause of
// this process is not held against the peer. Nor may the peer take one huge query on
// that poller for a dead path, so meanwhile it is sent a sign of life from here.
func (c *carrier) pace() {
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for late := 0; ; c.wake() {
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
			return
		}
		if !c.beatDue.Swap(true) {
			late = 0
		} else if late++; late <= maxLateBeats {
			_ = c.conn.Interject(mux.Filler()) // the actor meets the same fault
		}
	}
}

func (c *carrier) beat() error {
	if c.silent++; c.silent > maxSilentBeats {
		return errSilent
	}
	c.mux.Ping(c.stamp())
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
