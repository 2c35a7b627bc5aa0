package l2

import (
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/zeebo/xxh3"
)

// Every name carries the version of the formats in this file, so releases that
// differ in them do not meet.
const (
	prefix  = "pgbeam:1:"
	channel = prefix + "invalidate"
)

// ID names an entry, a scope or a node.
type ID = [16]byte

func entryKey(key ID) string   { return prefix + "entry:" + hex.EncodeToString(key[:]) }
func scopeKey(scope ID) string { return prefix + "scope:" + hex.EncodeToString(scope[:]) }

// Version is a digest of the tokens that an entry's tables had before its
// query ran. An invalidation deletes tokens and none is ever made twice, so a
// version that has ended cannot come back, whatever the server loses.
type Version [16]byte

// An entry is: version (16) | life in milliseconds (8) | checksum (8) | result.
// The checksum covers the key too. The entry's age is its life less the
// server's TTL, so that no two clocks need agree.
const entryHeaderSize = 32

func encodeEntry(key ID, v Version, life time.Duration, result []byte) []byte {
	b := append(make([]byte, 0, entryHeaderSize+len(result)), v[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(life.Milliseconds()))
	b = binary.BigEndian.AppendUint64(b, entryChecksum(key, b, result))
	return append(b, result...)
}

// decodeEntry accepts only an intact entry of that key and version.
func decodeEntry(key ID, v Version, b []byte) (life time.Duration, result []byte, ok bool) {
	if len(b) < entryHeaderSize || Version(b) != v {
		return 0, nil, false
	}
	result = b[entryHeaderSize:]
	if binary.BigEndian.Uint64(b[24:]) != entryChecksum(key, b[:24], result) {
		return 0, nil, false
	}
	return time.Duration(binary.BigEndian.Uint64(b[16:])) * time.Millisecond, result, true
}

func entryChecksum(key ID, header, result []byte) uint64 {
	return xxh3.HashSeed(result, xxh3.HashSeed(header, xxh3.Hash(key[:])))
}

// Change tells the other nodes of an invalidation.
type Change struct {
	Scope  ID
	Tables []uint64 // none means all
}

// A change is: sending node (16) | scope (16) | tables (8 each) | checksum (8).
func encodeChange(node ID, c Change) []byte {
	b := append(node[:], c.Scope[:]...)
	for _, table := range c.Tables {
		b = binary.BigEndian.AppendUint64(b, table)
	}
	return binary.BigEndian.AppendUint64(b, xxh3.Hash(b))
}

func decodeChange(b []byte) (node ID, c Change, ok bool) {
	end := len(b) - 8
	if end < 32 || end%8 != 0 || binary.BigEndian.Uint64(b[end:]) != xxh3.Hash(b[:end]) {
		return node, c, false
	}
	c.Scope = ID(b[16:])
	for i := 32; i < end; i += 8 {
		c.Tables = append(c.Tables, binary.BigEndian.Uint64(b[i:]))
	}
	return ID(b), c, true
}
