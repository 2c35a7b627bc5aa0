package cachestore

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/cachestore/internal/l2"
)

// ledger notes the scopes whose invalidations L2 missed, as one empty file
// each, so that the debt outlives the process. With no directory it does nothing.
type ledger struct {
	dir string
	log zerolog.Logger
}

func newLedger(stateDir string, log zerolog.Logger) ledger {
	if stateDir == "" {
		return ledger{}
	}
	return ledger{dir: filepath.Join(stateDir, "l2-owed-v1"), log: log}
}

func (l ledger) set(id l2.ID, owing bool) {
	if l.dir == "" {
		return
	}
	name := filepath.Join(l.dir, hex.EncodeToString(id[:]))
	if !owing {
		l.report(os.Remove(name))
		return
	}
	l.report(os.MkdirAll(l.dir, 0o700))
	l.report(os.WriteFile(name, nil, 0o600))
}

func (l ledger) list() (ids []l2.ID) {
	if l.dir == "" {
		return nil
	}
	files, err := os.ReadDir(l.dir)
	l.report(err)
	for _, file := range files {
		if id, err := hex.DecodeString(file.Name()); err == nil && len(id) == len(l2.ID{}) {
			ids = append(ids, l2.ID(id))
		}
	}
	return ids
}

func (l ledger) report(err error) {
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		l.log.Warn().Err(err).Msg("cannot keep the invalidations that L2 missed across a restart")
	}
}
