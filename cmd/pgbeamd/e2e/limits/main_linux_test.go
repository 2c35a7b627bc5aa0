package limits

import (
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// The race detector's own memory fits under no cap, so the daemon goes without it.
func TestMain(m *testing.M) {
	if rig.Race && os.Getenv("PGBEAMD_BINARY") == "" {
		dir, err := os.MkdirTemp("", "pgbeamd-limits")
		if err != nil {
			log.Fatal(err)
		}
		defer os.RemoveAll(dir)
		binary := filepath.Join(dir, "pgbeamd")
		if output, err := exec.Command("go", "build", "-race=false", "-o", binary, "../..").CombinedOutput(); err != nil {
			log.Panicf("build the daemon: %v\n%s", err, output)
		}
		_ = os.Setenv("PGBEAMD_BINARY", binary) // the name is valid
	}
	m.Run()
}
