package rig

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"
)

// Root is the directory that holds go.mod.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(file, "../../../../..")
}

// Binary returns the path of the daemon, built from this tree, or the one that
// PGBEAMD_BINARY names.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("PGBEAMD_BINARY"); path != "" {
		return path
	}
	path, err := built()
	Must(t, err)
	return path
}

// Test packages take turns to build to one path, so only the first has to link.
var built = sync.OnceValues(func() (string, error) {
	if err := touchSources(); err != nil {
		return "", err
	}
	lock, err := os.Open(Root()) // not go.mod or go.sum, which the go command locks too
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	key := sha256.Sum256(fmt.Append(nil, Root(), Race))
	path := filepath.Join(cache, "pgbeamd", fmt.Sprintf("build-%x", key[:6]), "pgbeamd")
	build := exec.Command("go", "build", fmt.Sprint("-race=", Race), "-o", path, "./cmd/pgbeamd")
	build.Dir = Root()
	if !Race { // as it is released
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
	}
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the daemon: %w\n%s", err, output)
	}
	return path, nil
})

// touchSources lists the daemon's directories. The go command notes what a test
// opens, and so will not reuse a cached result after the daemon has changed.
func touchSources() error {
	for _, dir := range []string{"actors", "cachestore", "cmd", "wire"} {
		err := filepath.WalkDir(filepath.Join(Root(), dir), func(_ string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Name() == "node_modules" {
				return fs.SkipDir
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
