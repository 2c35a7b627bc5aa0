package operate

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// unpack builds the .deb and extracts it, since a test must not install into the machine.
func unpack(t *testing.T) (root string) {
	t.Helper()
	out, root := t.TempDir(), t.TempDir()
	rig.Run(t, "env", "VERSION=1.2.3", "PLATFORMS=linux/"+runtime.GOARCH, "BINARY="+rig.Binary(t),
		filepath.Join(rig.Root(), "cmd/pgbeamd/packaging/build.sh"), out)
	rig.Run(t, "dpkg-deb", "--raw-extract", filepath.Join(out, "pgbeamd_1.2.3_"+runtime.GOARCH+".deb"), root)
	return root
}

func TestTheDebCarriesPgbench(t *testing.T) {
	t.Parallel()
	root, pg := unpack(t), localpg.Shared(t)
	read := func(path string) string {
		text, err := os.ReadFile(filepath.Join(root, path))
		rig.Must(t, err)
		return string(text)
	}
	program, file := "/usr/bin/pgbeamd", "/etc/pgbeamd/pgbeamd.toml"
	if unit := read("lib/systemd/system/pgbeamd.service"); !strings.Contains(unit, "ExecStart="+program+" serve --config "+file) {
		t.Errorf("the unit starts something else:\n%s", unit)
	}
	rig.Run(t, root+program, "check", "--config", root+file)

	// As an operator would: uncomment the example project, and fill in the addresses.
	addr := rig.FreeAddr(t)
	settings := strings.NewReplacer(
		"127.0.0.1:6432", addr, "127.0.0.1:6480", rig.FreeAddr(t), "/var/lib/pgbeamd", t.TempDir(),
		"# [projects", "[projects", "# upstream", "upstream", "127.0.0.1:5432/shop", pg.Addr()+"/"+pg.Database(t),
	).Replace(read(file))
	rig.Must(t, os.WriteFile(root+file, []byte(settings), 0o600))
	cmd := exec.Command(root+program, "serve", "--config", root+file)
	cmd.Dir = "/"
	rig.Spawn(t, cmd).AwaitListener(t, addr)
	url := localpg.URL(addr, "app", "shop")
	rig.Pgbench(t, url, "-i", "-q")
	if report := rig.Pgbench(t, url, "-c", "4", "-t", "25"); !strings.Contains(report, "processed: 100/100") {
		t.Error(report)
	}
}
