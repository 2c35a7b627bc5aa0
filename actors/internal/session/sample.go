package session

import (
	"hash/maphash"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

var sampleSeed = maphash.MakeSeed()

// samples reports whether the statistics want a digest of this request's rows. That
// tells an operator how well a query that is not cached would do in the cache.
func (s *session) samples(shape *shapes.Shape, t subject, v *catalog.Verdict, values []byte) bool {
	w := s.work
	if !shape.SampleDue(w.now) || w.fill != nil || !t.has(sqlscan.Reads) || v == &unjudged || v.Uncacheable != "" {
		return false
	}
	request := [...]uint64{
		maphash.Comparable(sampleSeed, s.account), maphash.Bytes(sampleSeed, s.profile.ResultKey),
		maphash.Bytes(sampleSeed, t.sql), maphash.Bytes(sampleSeed, values),
	}
	return shape.Samples(maphash.Comparable(sampleSeed, request), w.now)
}

// digest adds rows to the sample of the current reply. It does not matter how they
// are cut into reads.
func (l *link) digest(rows []byte) {
	if !l.sampling {
		l.sample.SetSeed(sampleSeed)
		l.sampling = true
	}
	_, _ = l.sample.Write(rows) // it never fails
}
