package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const (
	lockTimeout  = 10 * time.Second
	lockRetry    = 5 * time.Millisecond
	pollInterval = time.Second
)

// File is a store in one checksummed file, which each write replaces as a whole.
// So a crash or a full disk leaves the old file, and any damage shows. It is
// locked only during a write, which lets two daemons share it in a handover.
type File struct {
	path   string
	latest *Snapshot
}

// NewFile returns the store at path. The first write makes the file.
func NewFile(path string) *File { return &File{path: path} }

// Load implements Store.
func (f *File) Load(context.Context) (*Snapshot, error) {
	content, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		// A file that is removed under a running daemon takes no project with it.
		return cmp.Or(f.latest, new(Snapshot)), nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the store: %w", err)
	}
	snapshot, err := decode(content, f.latest)
	if _, other := errors.AsType[formatError](err); other {
		return nil, fmt.Errorf("%s %w", f.path, err)
	}
	if err != nil {
		return nil, fmt.Errorf("the store %s is damaged (%w) and was left as it is; restore it from a backup, or move it aside", f.path, err)
	}
	f.latest = snapshot
	return snapshot, nil
}

// Update implements Store.
func (f *File) Update(ctx context.Context, plan Plan) (*Snapshot, error) {
	lock, err := f.lock(ctx)
	if err != nil {
		return nil, f.unwritable(err)
	}
	defer lock.Close()
	current, err := f.Load(ctx)
	if err != nil {
		return nil, err
	}
	changes, err := plan(current)
	if err != nil {
		return nil, err
	}
	next := current.With(changes)
	var content []byte
	content, next.Revision = encode(next.Records)
	if err := f.replace(content); err != nil {
		return nil, f.unwritable(err)
	}
	if err := lock.Sync(); err != nil {
		return nil, fmt.Errorf("the change to %s may not outlast a power failure: %w", f.path, err)
	}
	f.latest = next
	return next, nil
}

// lock returns the file's directory, locked until it is closed.
func (f *File) lock(ctx context.Context) (*os.File, error) {
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	for {
		err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			return dir, nil
		}
		if errors.Is(err, syscall.EWOULDBLOCK) {
			select {
			case <-time.After(lockRetry):
				continue
			case <-ctx.Done():
				err = fmt.Errorf("%w: another process holds its lock", ErrUnavailable)
			}
		}
		return nil, errors.Join(err, dir.Close())
	}
}

// replace is durable once the directory is synced.
func (f *File) replace(content []byte) error {
	path := f.path + ".new"
	draft, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = draft.Write(content); err == nil {
		err = draft.Sync()
	}
	if err = cmp.Or(err, draft.Close()); err == nil {
		err = os.Rename(path, f.path)
	}
	if err != nil {
		_ = os.Remove(path) // gives a full disk its room back
	}
	return err
}

func (f *File) unwritable(cause error) error {
	return fmt.Errorf("cannot write the store %s, so nothing was changed: %w", f.path, cause)
}

// Follow notices the writes of a daemon that shares the file.
func (f *File) Follow(ctx context.Context, changed func()) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	var seen os.FileInfo
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		info, err := os.Stat(f.path)
		if err == nil && (seen == nil || !os.SameFile(info, seen) || !info.ModTime().Equal(seen.ModTime())) {
			seen = info
			changed()
		}
	}
}

// Close implements Store. A File holds nothing between calls.
func (*File) Close() {}
