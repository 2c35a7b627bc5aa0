// Package wal compares positions in the write-ahead log, to say how far behind a
// replica is and which commits it has replayed. It has no clock and does no I/O.
package wal

import (
	"fmt"
	"strconv"
	"strings"
)

// LSN is a position in the log.
type LSN uint64

// ParseLSN reads PostgreSQL's text form, such as 16/B374D848.
func ParseLSN(text string) (LSN, error) {
	before, after, _ := strings.Cut(text, "/")
	high, errHigh := strconv.ParseUint(before, 16, 32)
	low, errLow := strconv.ParseUint(after, 16, 32)
	if errHigh != nil || errLow != nil {
		return 0, fmt.Errorf("%q is not a log position", text)
	}
	return LSN(high<<32 | low), nil
}

func (l LSN) String() string { return fmt.Sprintf("%X/%X", uint64(l>>32), uint32(l)) }

// The sizes of the header of a page, and of the first page of a segment.
const (
	shortHeader = 24
	longHeader  = 40
)

// Layout is how a cluster divides its log.
type Layout struct{ Page, Segment uint64 }

// EndOfRecord turns an insert position into the end of the last record. They
// differ when that record filled its page: the insert position is then behind the
// next page's header, where no replica gets until more is written.
func (y Layout) EndOfRecord(insert LSN) LSN {
	switch {
	case y.Segment > 0 && uint64(insert)%y.Segment == longHeader:
		return insert - longHeader
	case y.Page > 0 && uint64(insert)%y.Page == shortHeader:
		return insert - shortHeader
	default:
		return insert
	}
}
