package sqlscan

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
)

// The keys are secret, so that no client can make its text pass for another's.
var hashKeys = [2]uint64{rand.Uint64(), rand.Uint64() | 1<<63 | 1}

// mix folds v into the running hash h.
func mix(h, v uint64) uint64 {
	hi, lo := bits.Mul64(h^v^hashKeys[0], hashKeys[1])
	return hi ^ lo
}

// hashBytes gives, for a word in lower case, the hash that the lexer gives it.
func hashBytes(text []byte) uint64 {
	var h, chunk uint64
	for ; len(text) >= 8; text = text[8:] {
		h = mix(h, binary.LittleEndian.Uint64(text))
	}
	for i, c := range text {
		chunk |= uint64(c) << (8 * i & 63)
	}
	return mix(h, chunk)
}
