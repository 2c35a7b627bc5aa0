package cachestore

import "sync/atomic"

const generationBits = 17

// generations knows when each table of each scope was last invalidated, in
// fixed memory and with no lock.
//
// Every invalidation takes the next tick of one clock, and an entry keeps the
// tick at which its query began. A table raises two slots to its tick, and has
// changed only if both are later than the entry. Tables that share slots can
// therefore end an entry early, but never keep one alive.
type generations struct {
	clock atomic.Uint64
	_     [56]byte // writers' clock and readers' floor on separate cache lines
	floor atomic.Uint64
	slots [1 << generationBits]atomic.Uint64
}

func (g *generations) now() uint64  { return g.clock.Load() }
func (g *generations) tick() uint64 { return g.clock.Add(1) }

func (g *generations) endEverything() { raise(&g.floor, g.tick()) }

// end records that a table changed. salt tells one scope's tables from another's.
func (g *generations) end(salt, table, tick uint64) {
	a, b := g.slotsOf(salt, table)
	raise(a, tick)
	raise(b, tick)
}

func (g *generations) endedAfter(salt, table, tick uint64) bool {
	a, b := g.slotsOf(salt, table)
	return a.Load() > tick && b.Load() > tick
}

func (g *generations) slotsOf(salt, table uint64) (a, b *atomic.Uint64) {
	const golden = 0x9e3779b97f4a7c15
	h := (salt ^ table) * golden
	h = (h ^ h>>32) * golden
	return &g.slots[h>>(64-generationBits)], &g.slots[h>>(64-2*generationBits)%uint64(len(g.slots))]
}

func raise(slot *atomic.Uint64, tick uint64) {
	for {
		if old := slot.Load(); old >= tick || slot.CompareAndSwap(old, tick) {
			return
		}
	}
}
