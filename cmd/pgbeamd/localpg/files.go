package localpg

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// cacheDir is the user's cache. For root it is the system's, because the
// unprivileged server cannot reach into root's home.
func cacheDir() (string, error) {
	dir, err := os.UserCacheDir()
	switch {
	case !isRoot():
	case runtime.GOOS == "darwin":
		dir, err = "/Library/Caches", nil
	default:
		dir, err = "/var/cache", nil
	}
	if err != nil {
		return "", err
	}
	dir = filepath.Join(dir, "pgbeamd")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o755)
}

// cached returns the cache entry called name, which fill makes if it is missing.
// An entry appears whole or not at all, so processes may race for it.
func cached(name string, fill func(dir string) error) (string, error) {
	cache, err := cacheDir()
	if err != nil {
		return "", err
	}
	entry := filepath.Join(cache, name)
	if exists(entry) {
		return entry, nil
	}
	draft, err := os.MkdirTemp(cache, "draft-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(draft)
	if err := fill(draft); err != nil {
		return "", err
	}
	if err := makeReadable(draft); err != nil {
		return "", err
	}
	if err := os.Rename(draft, entry); err != nil && !exists(entry) {
		return "", err
	}
	return entry, nil
}

// makeReadable undoes a strict umask.
func makeReadable(dir string) error {
	return filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		switch {
		case err != nil || info.Mode()&fs.ModeSymlink != 0:
			return err
		case info.Mode()&0o100 != 0:
			return os.Chmod(path, 0o755)
		}
		return os.Chmod(path, 0o644)
	})
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// openToAll reports whether every user may enter dir.
func openToAll(dir string) bool {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return false
	}
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err != nil || info.Mode()&0o001 == 0 {
			return false
		}
	}
	return true
}

// copyData copies a data directory, less the paths that skip names. A file may
// vanish meanwhile, as happens under a running server.
func copyData(to, from string, o owner, skip func(name string) bool) error {
	return fs.WalkDir(os.DirFS(from), ".", func(name string, entry fs.DirEntry, err error) error {
		target := filepath.Join(to, name)
		switch {
		case err != nil:
		case skip != nil && skip(name):
			if entry.IsDir() {
				return fs.SkipDir
			}
		case entry.IsDir():
			err = errors.Join(os.MkdirAll(target, 0o700), o.give(target))
		default:
			err = copyFile(target, filepath.Join(from, name), o)
		}
		if name != "." && errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

func copyFile(to, from string, o owner) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close(), o.give(to))
}
