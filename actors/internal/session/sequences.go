package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const sequenceEffects = sqlscan.AdvancesSequence | sqlscan.ReadsSequence

// claimSequences makes sure that the server's currval and lastval are this
// client's latest or nobody's, before a statement that may set or read them. It
// also does so before a transaction block, inside which DISCARD would take the
// snapshot, or fail if the block had.
func (s *session) claimSequences(t subject, v *catalog.Verdict) {
	l, sv := s.link, s.server
	// The catalog cannot see the sequences of a table that is not committed yet.
	uses := (t.summary.Effects|v.Effects)&sequenceEffects != 0 || v.ChangesCatalog
	opens := t.has(sqlscan.LeavesOpen) && !l.inBatch && !l.owed.InBlock()
	if !uses && !opens || s.ownsSequences() {
		return
	}
	if sv.sequences != 0 {
		const discard = "DISCARD SEQUENCES"
		if l.inBatch {
			s.assist(discard)
		} else {
			s.ownQuery(discard, aside)
		}
		sv.sequences, l.claimed = 0, l.outcomes.sent
	}
	if uses {
		s.sequences = newSerial()
		sv.sequences = s.sequences
	}
}

func (s *session) ownsSequences() bool {
	return s.ownsSession() || s.sequences != 0 && s.sequences == s.server.sequences
}

// wouldReadOthersSequences reports whether a text could roll a failed block back and
// then read currval or lastval, with no place for our DISCARD between.
func (s *session) wouldReadOthersSequences(t subject) bool {
	return t.summary.Count > 1 && t.summary.Effects&sqlscan.ReadsSequence != 0 &&
		s.link != nil && s.link.owed.InFailedBlock() && s.server.sequences != 0 && !s.ownsSequences()
}
