package l1

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"sync"
	"testing"
)

func keyOf(n int) (key [16]byte) {
	binary.LittleEndian.PutUint64(key[:], uint64(n))
	return key
}

func noise(seed, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(b)
	return b
}

func always(uint64, []byte) bool { return true }

func TestValuesOfAnySizeComeBackWhole(t *testing.T) {
	sizes := []int{0, 1, 375, 376, 377, 999, 1000, 1001, 1024, 2025, 70_000}
	for _, limit := range []int{1 << 20, 64 << 20} {
		c := New(limit)
		for _, metaSize := range sizes {
			for _, bodySize := range sizes {
				meta, body := noise(1, metaSize), noise(2, bodySize)
				c.Put(keyOf(1), meta, body, 7)
				got, ok := c.Get([]byte("before"), keyOf(1), func(_ uint64, m []byte) bool { return bytes.Equal(m, meta) })
				if !ok || !bytes.Equal(got, append([]byte("before"), body...)) {
					t.Fatalf("limit %d, sizes %d and %d: found %v, %d bytes", limit, metaSize, bodySize, ok, len(got))
				}
			}
		}
	}
}

func TestRefusedValueLeavesTheBufferAlone(t *testing.T) {
	c := New(1 << 20)
	c.Put(keyOf(1), []byte("meta"), []byte("body"), 7)
	if got, ok := c.Get([]byte("x"), keyOf(1), func(uint64, []byte) bool { return false }); ok || string(got) != "x" {
		t.Errorf("got %q, %v", got, ok)
	}
	if sum, ok := c.Checksum(keyOf(1)); !ok || sum != 7 {
		t.Errorf("checksum %d, %v", sum, ok)
	}
}

func TestMemoryFollowsUseAndGrowingLosesNothing(t *testing.T) {
	const limit, values, size = 256 << 20, 3000, 4000
	c := New(limit)
	allocated := func() int64 { n, _, _ := c.Usage(); return n }
	if _, ok := c.Get(nil, keyOf(0), always); ok || allocated() != 0 {
		t.Fatalf("an unused cache took %d bytes", allocated())
	}
	for range 10000 {
		c.Put(keyOf(0), nil, []byte("the same key"), 0)
	}
	if allocated() != firstSize {
		t.Fatalf("one value took %d bytes", allocated())
	}
	for i := range values {
		c.Put(keyOf(i), nil, noise(i, size), 0)
	}
	for i := range values {
		if got, _ := c.Get(nil, keyOf(i), always); !bytes.Equal(got, noise(i, size)) {
			t.Fatalf("value %d was lost", i)
		}
	}
	if allocated() <= firstSize || allocated() >= limit {
		t.Errorf("%d bytes are allocated", allocated())
	}
	if c.Release(); allocated() != 0 {
		t.Error("Release kept the memory")
	}
}

func TestEvictionAndOverwritesNeverMixValues(t *testing.T) {
	c := New(1 << 20)
	var group sync.WaitGroup
	for worker := range 4 {
		group.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(worker)))
			for range 1000 {
				fill, size := byte(random.Int()), random.IntN(60_000)
				meta := binary.LittleEndian.AppendUint32([]byte{fill}, uint32(size))
				c.Put(keyOf(random.IntN(40)), meta, bytes.Repeat([]byte{fill}, size), 0)

				got, ok := c.Get(nil, keyOf(random.IntN(40)), func(_ uint64, m []byte) bool {
					fill, size = m[0], int(binary.LittleEndian.Uint32(m[1:]))
					return true
				})
				if ok && !bytes.Equal(got, bytes.Repeat([]byte{fill}, size)) {
					t.Error("a value is not the one that its metadata describes")
					return
				}
			}
		})
	}
	group.Wait()
	if _, _, evicted := c.Usage(); evicted == 0 {
		t.Error("the cache never filled")
	}
}
