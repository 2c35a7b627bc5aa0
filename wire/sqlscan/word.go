package sqlscan

import (
	"encoding/binary"
	"math/bits"
)

const (
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// word reads a keyword or an unquoted name. Most of any query is words, so it
// takes eight ASCII bytes at a time, folding and hashing them as it goes.
func (l *lexer) word(t *token) {
	if second := l.at(l.pos + 1); (second == '\'' || second == '&') && l.prefixed(t, l.src[l.pos]|0x20) {
		return
	}
	var h, capitals uint64
	i := l.pos
	for n := 8; n == 8; i += n {
		x := load(l.src, i)
		ascii := x &^ highBits
		letters := between(ascii|0x20*lowBits, 'a', 'z')
		inWord := (letters | between(ascii, '0', '9') | between(ascii, '_', '_')) &^ x
		n = bits.TrailingZeros64(^inWord&highBits) / 8
		mask := uint64(1)<<(8*uint(n)) - 1
		capitals |= letters >> 2 &^ x & mask
		h = mix(h, (x|letters>>2)&mask)
	}
	if wordByte[l.at(i)] != 0 {
		l.unusualWord(t)
		return
	}
	l.pos = i
	t.hash, t.keyword, t.folded = h, keywordOf(h), capitals == 0
}

// unusualWord reads a word that holds a dollar sign or is not all ASCII.
func (l *lexer) unusualWord(t *token) {
	start := l.pos
	for ; wordByte[l.at(l.pos)] != 0; l.pos++ {
		if l.dialect.leads(l.src[l.pos]) && l.pos+1 < len(l.src) {
			l.pos++
		}
	}
	var buf [maxIdentifier + 1]byte // PostgreSQL ignores the rest
	t.hash = hashBytes(l.appendLower(buf[:0], l.src[start:min(l.pos, start+len(buf))]))
}

// load returns the eight bytes at i, the first lowest, with zeros past the end.
func load(src []byte, i int) (x uint64) {
	if i+8 <= len(src) {
		return binary.LittleEndian.Uint64(src[i:])
	}
	for j := len(src) - 1; j >= i; j-- {
		x = x<<8 | uint64(src[j])
	}
	return x
}

// between sets the high bit of each byte of x that lies from lo to hi. No byte of x may have it set.
func between(x, lo, hi uint64) uint64 {
	return (x + (0x80-lo)*lowBits) &^ (x + (0x7f-hi)*lowBits) & highBits
}
