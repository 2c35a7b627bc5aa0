package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const sequenceEffects = sqlscan.AdvancesSequence | sqlscan.ReadsSequence

// claimSequences makes sure that the server's currval and lastval are this
// client's latest or nobody's, before a statement that may set or read them.
func (s *session) claimSequences(t subject, v *catalog.Verdict) {
	l := s.link
	// The catalog cannot see the sequences of a table that is not committed yet.
	if (t.summary.Effects|v.Effects)&sequenceEffects == 0 && !v.ChangesCatalog || s.ownsSession() ||
		s.sequences != 0 && s.sequences == s.server.sequences {
		return
	}
	const discard = "DISCARD SEQUENCES"
	switch {
	case s.server.sequences == 0:
	case l.inBatch:
		s.assist(discard)
	default:
		s.ownQuery(discard, aside)
	}
	s.sequences = newSerial()
	s.server.sequences, l.claimed = s.sequences, l.outcomes.sent
}
