package cachestore

import (
	"crypto/sha256"
	"encoding/binary"
	"unsafe"
)

// Key names an entry. It is SHA-256 cut to 128 bits, so it is the same on every
// node and needs no secret to keep one client from aiming at another's.
type Key [16]byte

// Key derives the key of a user's query from everything that can change its
// result. Moving a byte from one part to the next gives another key.
func (s *Space) Key(user string, parts ...[]byte) Key {
	h := sha256.New()
	var length [binary.MaxVarintLen64]byte
	h.Write(s.id[:])
	h.Write(binary.AppendUvarint(length[:0], uint64(len(user))))
	h.Write(unsafe.Slice(unsafe.StringData(user), len(user))) // a hash does not change its input
	for _, part := range parts {
		h.Write(binary.AppendUvarint(length[:0], uint64(len(part))))
		h.Write(part)
	}
	var sum [sha256.Size]byte
	return Key(h.Sum(sum[:0]))
}

// digest names a space or a scope.
func digest(words ...string) [16]byte {
	var text []byte
	for _, word := range words {
		text = append(binary.AppendUvarint(text, uint64(len(word))), word...)
	}
	sum := sha256.Sum256(text)
	return [16]byte(sum[:])
}
