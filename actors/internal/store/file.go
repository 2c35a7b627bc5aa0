package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	lockTimeout  = 5 * time.Second
	pollInterval = time.Second
)

// File is a store in a bbolt file. The file is open, and so locked, only during
// a call, which lets an old and a new daemon share it during a handover.
type File struct{ path string }

// NewFile returns the store at path. The first write makes the file.
func NewFile(path string) *File { return &File{path} }

// Load checks the whole file, and writes nothing to it.
func (f *File) Load(context.Context) (*Snapshot, error) {
	snapshot := new(Snapshot)
	if _, err := os.Lstat(f.path); errors.Is(err, fs.ErrNotExist) {
		return snapshot, nil
	}
	err := f.open(true, func(db *bbolt.DB) error {
		return db.View(func(tx *bbolt.Tx) (err error) {
			snapshot, err = f.read(tx)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return snapshot, nil
}

// Update implements Store.
func (f *File) Update(_ context.Context, plan Plan) (*Snapshot, error) {
	if err := f.create(); err != nil {
		return nil, f.unwritable(err)
	}
	var next *Snapshot
	err := f.open(false, func(db *bbolt.DB) (err error) {
		if next, err = f.commit(db, plan); err == nil {
			// bbolt falls back to the previous commit, in silence, if the newest
			// header is damaged. With one more commit both headers hold this change.
			_ = db.Update(func(*bbolt.Tx) error { return nil })
		}
		return err
	})
	return next, err
}

func (f *File) commit(db *bbolt.DB, plan Plan) (*Snapshot, error) {
	tx, err := db.Begin(true)
	if err != nil {
		return nil, f.unwritable(err)
	}
	defer func() { _ = tx.Rollback() }()
	current, err := f.read(tx)
	if err != nil {
		return nil, err
	}
	changes, err := plan(current)
	if err != nil {
		return nil, err
	}
	next := current.With(changes)
	if err = write(tx, changes, next); err == nil {
		err = tx.Commit()
	}
	if err != nil {
		return nil, f.unwritable(err)
	}
	return next, nil
}

// create puts a complete, empty store in place if there is none. So a file that
// is short or lacks its header is damaged, never new.
func (f *File) create() error {
	if _, err := os.Lstat(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	if _, err := os.Lstat(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	draft := f.path + ".new"
	_ = os.Remove(draft) // left by a crash
	defer os.Remove(draft)
	db, err := bbolt.Open(draft, 0o600, nil)
	if err != nil {
		return err
	}
	initialize := func(tx *bbolt.Tx) error { return write(tx, nil, new(Snapshot)) }
	if err := errors.Join(db.Update(initialize), db.Update(initialize), db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, f.path); err != nil {
		return err
	}
	return dir.Sync()
}

// open runs use on the open file. bbolt trusts the pages it maps, so damage may
// show as a panic or a memory fault.
func (f *File) open(readOnly bool, use func(*bbolt.DB) error) (err error) {
	var file *os.File
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			_ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN) // a mapping left behind would keep it
			_ = file.Close()
			err = f.damaged(fault)
		}
	}()
	options := &bbolt.Options{ReadOnly: readOnly, Timeout: lockTimeout, PreLoadFreelist: true}
	options.OpenFile = func(path string, flag int, mode os.FileMode) (_ *os.File, err error) {
		if info, err := os.Stat(path); err == nil && info.Size() == 0 {
			return nil, errors.New("the file is empty") // bbolt would start afresh in it
		}
		file, err = os.OpenFile(path, flag&^os.O_CREATE, mode)
		return file, err
	}
	db, err := bbolt.Open(f.path, 0o600, options)
	_, fromSystem := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%w: another process has held %s for %s", ErrUnavailable, f.path, lockTimeout)
	case fromSystem:
		return fmt.Errorf("cannot open the store: %w", err)
	case err != nil:
		return f.damaged(err)
	}
	err = use(db)
	_ = db.Close() // whatever was committed is already synced
	return err
}

func (f *File) damaged(cause any) error {
	return fmt.Errorf("the store %s is damaged (%v) and was left as it is; restore it from a backup, or move it aside to start empty",
		f.path, cause)
}

func (f *File) unwritable(cause error) error {
	return fmt.Errorf("cannot write the store %s, so nothing was changed: %w", f.path, cause)
}

// Follow notices the writes of a daemon that shares the file.
func (f *File) Follow(ctx context.Context, changed func()) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	var seen time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if info, err := os.Stat(f.path); err == nil && !info.ModTime().Equal(seen) {
			seen = info.ModTime()
			changed()
		}
	}
}

// Close implements Store. A File holds nothing between calls.
func (*File) Close() {}
