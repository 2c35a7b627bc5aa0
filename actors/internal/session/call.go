package session

import (
	"encoding/binary"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/wire"
)

// isLargeObjectCall reports whether a FunctionCall is for one of PostgreSQL's
// large-object functions, whose OIDs never change. They leave the session alone,
// and nothing that reads large objects is cached.
func isLargeObjectCall(body []byte) bool {
	if len(body) < 4 {
		return false
	}
	oid := binary.BigEndian.Uint32(body)
	return 952 <= oid && oid <= 958 || oid == 715 || oid == 964 || oid == 1004 || 3170 <= oid && oid <= 3172
}

// functionCall handles the fast path, which libpq and JDBC use for large objects.
func (s *session) functionCall(f wire.Frame) outcome {
	const oidSize = 4
	switch {
	case len(f.Body) < min(f.Size, oidSize):
		return short
	case !s.admit(false):
		return s.fail(f, wire.RateLimited())
	case !s.hold():
		return held
	}
	if !isLargeObjectCall(f.Body) && !s.server.relayed() {
		s.claimSequences(subject{summary: &unknownCall}, &catalog.Verdict{})
		s.link.traces.add(&unknownCall, &catalog.Verdict{WritesAnything: true, Doubt: true})
	}
	s.expect(replies.FunctionCall, forClient)
	return s.forward(f)
}
