package shapes

import (
	"sync/atomic"
	"time"
)

const (
	sampleEvery = time.Second
	// samplePatience is how long the watched request has to come again.
	samplePatience = 10 * time.Second
)

// sampler finds out how often the results of an uncached shape change. It watches
// one request at a time, and keeps a digest of its last result.
type sampler struct {
	due             atomic.Int64
	request, result atomic.Uint64
}

// SampleDue reports whether it is worth calling Samples.
func (s *Shape) SampleDue(now time.Duration) bool {
	return s != nil && int64(now) >= s.sampler.due.Load()
}

// Samples reports whether the caller should pass the result of the request with the
// given digest to Sampled.
func (s *Shape) Samples(request uint64, now time.Duration) bool {
	p := &s.sampler
	due, watched := p.due.Load(), p.request.Load()
	waiting := request != watched && watched != 0 && now < time.Duration(due)+samplePatience
	if int64(now) < due || waiting || !p.due.CompareAndSwap(due, int64(now+sampleEvery)) {
		return false
	}
	if request != watched {
		p.request.Store(request)
		p.result.Store(0)
	}
	return true
}

// Sampled takes the digest of a result that Samples asked for.
func (s *Shape) Sampled(result uint64) {
	if last := s.sampler.result.Swap(result); last != 0 {
		s.Compared(last != result)
	}
}
