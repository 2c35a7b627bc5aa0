package stream

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	firstRecheck = time.Millisecond
	lastRecheck  = 20 * time.Millisecond
	// idleCheck keeps the witness from being closed as idle, and finds out if it was.
	idleCheck = 30 * time.Second
)

// awaitVisible reports commits once queries can see them.
//
// A commit is streamed as soon as its WAL is flushed. It becomes visible later,
// with a synchronous standby much later, and an entry filled in between would
// keep the old rows with no invalidation to come.
func awaitVisible(ctx context.Context, witness *login.Server, commits <-chan transaction, report func(Commit)) error {
	var waiting []transaction // at most a batch, and one for each backend
	for wait := idleCheck; ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case t := <-commits:
			waiting, wait = append(waiting, t), 0
		case <-time.After(wait):
		}
		for range len(commits) {
			waiting = append(waiting, <-commits)
		}
		now, err := takeSnapshot(ctx, witness)
		if err != nil {
			return fmt.Errorf("read a snapshot: %w", err)
		}
		var seen Commit
		if waiting, seen = now.sift(waiting); seen.Unknown || len(seen.Tables) > 0 {
			report(seen)
		}
		if wait = min(max(2*wait, firstRecheck), lastRecheck); len(waiting) == 0 {
			wait = idleCheck
		}
	}
}

// snapshot says which transactions have ended. IDs are cut to the 32 bits that
// the stream shows.
type snapshot struct {
	next    uint32 // this one and later ones have not
	running []uint32
}

func takeSnapshot(ctx context.Context, witness *login.Server) (snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	rows, err := witness.Query(ctx, "SELECT pg_catalog.txid_current_snapshot()")
	if err != nil {
		return snapshot{}, err
	}
	if len(rows) != 1 || len(rows[0]) != 1 {
		return snapshot{}, errMalformed
	}
	return parseSnapshot(string(rows[0][0]))
}

// parseSnapshot reads xmin:xmax:running,running.
func parseSnapshot(text string) (snapshot, error) {
	var ids []uint32
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ':' || r == ',' }) {
		id, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return snapshot{}, errMalformed
		}
		ids = append(ids, uint32(id))
	}
	if len(ids) < 2 {
		return snapshot{}, errMalformed
	}
	return snapshot{next: ids[1], running: ids[2:]}, nil
}

func (s snapshot) sees(xid uint32) bool {
	return xid == 0 || int32(xid-s.next) < 0 && !slices.Contains(s.running, xid)
}

// sift merges the transactions that s sees, and returns the others.
func (s snapshot) sift(all []transaction) (unseen []transaction, seen Commit) {
	unseen = slices.DeleteFunc(all, func(t transaction) bool {
		if !s.sees(t.xid) {
			return false
		}
		seen.Tables, seen.Unknown = append(seen.Tables, t.Tables...), seen.Unknown || t.Unknown
		return true
	})
	slices.Sort(seen.Tables)
	seen.Tables = slices.Compact(seen.Tables)
	return unseen, seen
}
