package cachestore

import (
	"crypto/sha256"
	"encoding/binary"
)

// Key names an entry. It is SHA-256 cut to 128 bits, so it is the same on every
// node and needs no secret to keep one client from aiming at another's.
type Key [16]byte

// Key derives the key of a user's query from everything that can change its
// result. Moving a byte from one part to the next gives another key.
func (s *Space) Key(user string, parts ...[]byte) Key {
	var scratch [512]byte // small parts are gathered, since each Write has a price
	text := append(scratch[:0], s.id[:]...)
	text = append(binary.AppendUvarint(text, uint64(len(user))), user...)
	h := sha256.New()
	for _, part := range parts {
		text = binary.AppendUvarint(text, uint64(len(part)))
		if len(text)+len(part)+binary.MaxVarintLen64 <= len(scratch) {
			text = append(text, part...)
			continue
		}
		h.Write(text)
		h.Write(part)
		text = text[:0]
	}
	h.Write(text)
	return Key(h.Sum(scratch[:0]))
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
