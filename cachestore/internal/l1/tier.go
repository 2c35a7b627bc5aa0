package l1

import (
	"sync/atomic"
	"time"

	"github.com/coocood/freecache"
)

const (
	firstSize = 8 << 20
	growth    = 4

	// freecache is 256 rings, each of which evicts by itself. A tier is replaced
	// when it is a quarter full, and a piece is a 32nd of a ring, so that no ring
	// overflows by chance while the cache may still grow.
	fillLimit     = 4
	piecesPerTier = 256 * 32

	minPieceSize = 400 // fits the smallest cache that freecache makes
	maxPieceSize = 16 << 10
	entryCost    = freecache.ENTRY_HDR_SIZE + pieceKeySize
)

// tier is one freecache. Its whole size counts towards the collector's goal
// from the start, which is why the cache begins with a small one.
type tier struct {
	cache     *freecache.Cache
	size      int
	pieceSize int
	used      atomic.Int64 // an upper estimate

	previous atomic.Pointer[tier] // the smaller tier, until it has been copied here
	copied   chan struct{}
}

// roomFor returns the tier that should take n more bytes.
func (c *Cache) roomFor(n int) *tier {
	if t := c.current.Load(); t.suffices(n, c.limit) {
		return t
	}
	c.growing.Lock()
	defer c.growing.Unlock()
	old := c.current.Load()
	if old.suffices(n, c.limit) {
		return old
	}
	size, used := firstSize, 0
	if old != nil {
		size, used = old.size*growth, int(old.used.Load())
	}
	t := newTier(min(max(size, 2*fillLimit*(used+n)), c.limit), &c.clock)
	if old == nil {
		close(t.copied)
	} else {
		t.used.Store(int64(used))
		t.previous.Store(old)
		go t.adopt(old)
	}
	c.current.Store(t)
	return t
}

func newTier(size int, clock *putClock) *tier {
	return &tier{
		cache:     freecache.NewCacheCustomTimer(size, clock),
		size:      size,
		pieceSize: min(max(size/piecesPerTier, minPieceSize), maxPieceSize),
		copied:    make(chan struct{}),
	}
}

func (t *tier) suffices(n, limit int) bool {
	return t != nil && (t.size >= limit || int(t.used.Load())+n <= t.size/fillLimit)
}

// adopt copies old's pieces, without replacing newer ones, and lets old go.
func (t *tier) adopt(old *tier) {
	<-old.copied
	for it := old.cache.NewIterator(); ; {
		entry := it.Next()
		if entry == nil {
			break
		}
		// What fitted the smaller tier cannot be refused as too large.
		_, _ = t.cache.GetOrSet(entry.Key, entry.Value, 0)
	}
	t.previous.Store(nil)
	close(t.copied)
}

// set stores a piece with no expiry: freecache counts whole seconds only, and
// what nobody reads any more is the first to be evicted.
func (t *tier) set(key, piece []byte) {
	if _, err := t.cache.TTL(key); err != nil {
		t.used.Add(int64(entryCost + len(piece)))
	}
	// pieceSize keeps a piece under freecache's limit, its only cause of failure.
	_ = t.cache.Set(key, piece, 0)
}

// get reads a piece into the spare capacity of into, which must suffice. A nil
// tier is empty.
func (t *tier) get(key, into []byte) ([]byte, bool) {
	for t != nil {
		previous := t.previous.Load() // first, or the copy could end between the two looks
		if piece, err := t.cache.GetWithBuf(key, into); err == nil {
			return piece, true
		}
		t = previous
	}
	return nil, false
}

// putClock is the time of the last Put. freecache needs the time only to choose
// what a Put evicts, so a Get need not read the real clock.
type putClock struct{ seconds atomic.Uint32 }

// Now implements freecache.Timer.
func (c *putClock) Now() uint32 { return c.seconds.Load() }

func (c *putClock) advance() {
	now := uint32(time.Now().Unix())
	if old := c.seconds.Load(); old < now {
		c.seconds.CompareAndSwap(old, now)
	}
}
