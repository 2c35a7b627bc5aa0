// Package l1 keeps values of any size in freecache, outside the garbage
// collector's sight. It takes no memory until the first Put, and grows towards
// its limit as it fills.
package l1

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
)

// A value is its metadata followed by its body, cut into pieces. The first
// piece, the head, lies under the value's key and begins with:
//
//	serial (8) | checksum (8) | length of metadata (4) | length of body (4)
//
// The other pieces lie under key | serial | index, so that the pieces of two
// Puts of one key never mix. The head is written last.
const (
	prefixSize   = 24
	maxHeadSize  = 1024
	pieceKeySize = 16 + 8 + 4
)

// Cache is safe for concurrent use.
type Cache struct {
	limit   int
	serial  atomic.Uint64
	current atomic.Pointer[tier] // nil while empty
	growing sync.Mutex
	clock   putClock
	copies  copies
}

// New returns a cache that will take at most limit bytes.
func New(limit int) *Cache { return &Cache{limit: limit} }

// Put stores a value in place of the key's last one. It keeps the body's
// checksum for Checksum.
func (c *Cache) Put(key [16]byte, meta, body []byte, checksum uint64) {
	c.clock.advance()
	serial := c.serial.Add(1)
	for {
		t := c.roomFor(len(meta) + len(body))
		t.put(key, serial, meta, body, checksum)
		// Otherwise the copy to the next tier may have passed this value by.
		if c.current.Load() == t {
			return
		}
	}
}

func (t *tier) put(key [16]byte, serial uint64, meta, body []byte, checksum uint64) {
	head := make([]byte, 0, maxHeadSize)
	head = binary.LittleEndian.AppendUint64(head, serial)
	head = binary.LittleEndian.AppendUint64(head, checksum)
	head = binary.LittleEndian.AppendUint32(head, uint32(len(meta)))
	head = binary.LittleEndian.AppendUint32(head, uint32(len(body)))

	index := uint32(0)
	for _, part := range [...][]byte{meta, body} {
		if index == 0 {
			n := min(len(part), min(t.pieceSize, maxHeadSize)-len(head))
			head, part = append(head, part[:n]...), part[n:]
		}
		for piece := range slices.Chunk(part, t.pieceSize) {
			name := pieceKey(key, serial, index)
			t.set(name[:], piece)
			index++
		}
	}
	t.set(key[:], head)
}

// Get appends the key's body to buf, if accept says yes to its metadata. The
// serial tells one Put from another; meta is valid only during the call. If buf is
// empty, a body above SharedAbove is not put there, and must not be changed.
func (c *Cache) Get(buf []byte, key [16]byte, accept func(serial uint64, meta []byte) bool) ([]byte, bool) {
	t := c.current.Load()
	var scratch [maxHeadSize]byte
	head, ok := t.get(key[:], scratch[:0])
	if !ok {
		return buf, false
	}
	r := pieces{tier: t, key: key, serial: binary.LittleEndian.Uint64(head)}
	start := len(buf)
	metaEnd := start + int(binary.LittleEndian.Uint32(head[16:]))
	bodyEnd := start + int(binary.LittleEndian.Uint32(head[20:]))

	buf, ok = r.fill(append(buf, head[prefixSize:]...), metaEnd)
	if !ok || !accept(r.serial, buf[start:metaEnd]) {
		return buf[:start], false
	}
	if start == 0 && bodyEnd > SharedAbove {
		if body, ok := c.copies.of(&r, buf[metaEnd:], bodyEnd); ok {
			return body, true
		}
		return buf[:0], false
	}
	if buf, ok = r.fill(append(buf[:start], buf[metaEnd:]...), bodyEnd); !ok {
		return buf[:start], false
	}
	return buf, true
}

// Checksum returns what was given to the key's last Put, if it is still held.
func (c *Cache) Checksum(key [16]byte) (uint64, bool) {
	var scratch [maxHeadSize]byte
	head, ok := c.current.Load().get(key[:], scratch[:0])
	if !ok {
		return 0, false
	}
	return binary.LittleEndian.Uint64(head[8:]), true
}

// Release drops every value and gives the memory back.
func (c *Cache) Release() { c.current.Store(nil) }

// Usage returns the bytes allocated, and how many pieces are held and were
// pushed out to make room.
func (c *Cache) Usage() (allocated, pieces, evicted int64) {
	t := c.current.Load()
	if t == nil {
		return 0, 0, 0
	}
	return int64(t.size), t.cache.EntryCount(), t.cache.EvacuateCount()
}

// pieces reads what follows a head, in order.
type pieces struct {
	tier   *tier
	key    [16]byte
	serial uint64
	next   uint32
}

// fill appends pieces to buf until it is n bytes long. It fails if one of them
// was evicted.
func (p *pieces) fill(buf []byte, n int) ([]byte, bool) {
	for len(buf) < n {
		buf = slices.Grow(buf, n-len(buf))
		name := pieceKey(p.key, p.serial, p.next)
		piece, ok := p.tier.get(name[:], buf[len(buf):])
		if !ok {
			return buf, false
		}
		buf = buf[:len(buf)+len(piece)]
		p.next++
	}
	return buf, true
}

func pieceKey(key [16]byte, serial uint64, index uint32) (name [pieceKeySize]byte) {
	copy(name[:], key[:])
	binary.LittleEndian.PutUint64(name[16:], serial)
	binary.LittleEndian.PutUint32(name[24:], index)
	return name
}
