package session

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// longText is the size from which a scan would hold up the other clients of a poller.
const longText = 1 << 20

// textScanned says that scanAside is done.
type textScanned struct{ sql []byte }

// scan reads sql, unless that was the last text read. The result is valid until
// the next call, and while the message that holds sql is first in the input.
func (s *session) scan(sql []byte) *sqlscan.Scan {
	w := s.work
	if len(sql) == 0 || len(sql) != len(w.scanned) || &sql[0] != &w.scanned[0] {
		w.scan.Read(sql, s.profile.Dialect)
		w.scanned = sql
	}
	return &w.scan
}

// scanAside has a goroutine scan the first message's text if that is long, and
// reports whether the session now waits. Until then nothing touches the input.
func (s *session) scanAside(sql []byte) bool {
	w := s.work
	if len(sql) < longText || w.head.scannedAside {
		return false
	}
	w.waiting, w.head.scannedAside, w.scanned = forScan, true, nil
	go readAside(&w.scan, sql, s.profile.Dialect, s.self)
	return true
}

func readAside(scan *sqlscan.Scan, sql []byte, d sqlscan.Dialect, session mailbox.Ref) {
	var done textScanned
	defer func() {
		_ = recover() // the session scans again, and the fault then ends it alone
		session.Send(done)
	}()
	scan.Read(sql, d)
	done.sql = sql
}
