package statements

import (
	"bytes"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/table"
)

const (
	maxKnown = 4096
	// maxKnownBytes is the largest description that is remembered.
	maxKnownBytes = 16 << 10
)

// Known remembers the statements that servers have parsed for one account. All
// that account's sessions use it at once.
type Known struct {
	entries *table.Table[Key, known]
}

type known struct {
	description *Description
	epoch       uint64
	seen        atomic.Int64
}

// NewKnown returns a Known that remembers nothing.
func NewKnown() *Known { return &Known{table.New[Key, known](maxKnown)} }

// Learn records that a server described the statement with key at time now, under
// the catalog's epoch. Equal answers share one Description.
func (k *Known) Learn(key Key, parameters, row []byte, epoch uint64, now time.Duration) *Description {
	if len(parameters)+len(row) > maxKnownBytes {
		return Describe(parameters, row)
	}
	e := k.entries.Get(key)
	if e == nil || e.epoch != epoch || !bytes.Equal(e.description.Parameters, parameters) || !bytes.Equal(e.description.Row, row) {
		e = &known{description: Describe(parameters, row), epoch: epoch}
		k.entries.Put(key, e)
	}
	e.seen.Store(int64(now))
	return e.description
}

// Recall returns what Learn last recorded for key, and when. The description is
// nil if there is none.
func (k *Known) Recall(key Key) (d *Description, epoch uint64, seen time.Duration) {
	e := k.entries.Get(key)
	if e == nil {
		return nil, 0, 0
	}
	return e.description, e.epoch, time.Duration(e.seen.Load())
}
