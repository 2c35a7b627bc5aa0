package admin

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestAFullDiskChangesNothing(t *testing.T) {
	d := rig.Start(t, "")
	project := upstream("postgres://db.invalid")
	expect(t, d, 201, "PUT", "/v1/projects/a", project)
	// The store writes its next version under this name, and /dev/full answers as a full disk does.
	rig.Must(t, os.Symlink("/dev/full", filepath.Join(d.StateDir, "store.jsonl.new")))
	contains(t, expect(t, d, 507, "PUT", "/v1/projects/b", project), "nothing was changed", "no space left")
	expect(t, d, 404, "GET", "/v1/projects/b", "")

	d.Kill(t)
	d.Start(t)
	expect(t, d, 200, "GET", "/v1/projects/a", "")
	expect(t, d, 201, "PUT", "/v1/projects/b", project)
}
