package localpg

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// Small WAL segments keep a cluster quick to copy.
var initdbFlags = []string{"-U", "postgres", "-A", "trust", "-N", "-E", "UTF8", "--locale=C", "--wal-segsize=1"}

const roles = `SET password_encryption = 'scram-sha-256'
CREATE ROLE app LOGIN PASSWORD 'pw'
CREATE ROLE other LOGIN PASSWORD 'pw2'
CREATE ROLE reader
GRANT reader TO app
`

// template returns a cached data directory to copy, which is many times quicker
// than initdb.
func template(ctx context.Context, bin string, o owner) (string, error) {
	server := filepath.Join(bin, "postgres")
	info, err := os.Stat(server)
	if err != nil {
		return "", err
	}
	key := sha256.Sum256(fmt.Append(nil, server, info.Size(), info.ModTime().Unix(), initdbFlags, roles))
	return cached(fmt.Sprintf("template-%x", key[:8]), func(entry string) error {
		data, err := o.tempDir()
		if err != nil {
			return err
		}
		defer os.RemoveAll(data)
		if err := run(o.command(ctx, filepath.Join(bin, "initdb"), append([]string{"-D", data}, initdbFlags...)...)); err != nil {
			return err
		}
		single := o.command(ctx, server, "--single", "-F", "-D", data, "-c", "exit_on_error=on", "postgres")
		single.Stdin = strings.NewReader(roles)
		if err := run(single); err != nil {
			return err
		}
		return copyData(entry, data, owner{}, nil)
	})
}
