package localpg

import (
	"context"
	"fmt"
	"maps"
	"path"
	"path/filepath"

	"github.com/jackc/pgx/v5/pgconn"
)

// newReplica makes a streaming replica with the same options, and starts it.
// It needs PostgreSQL 15 or later.
func (c *Cluster) newReplica(ctx context.Context) (*Cluster, error) {
	options := c.options
	options.Settings = map[string]string{}
	maps.Copy(options.Settings, c.options.Settings)
	options.Settings["primary_conninfo"] = fmt.Sprintf("host=127.0.0.1 port=%d user=postgres sslmode=disable", c.Port)
	return create(ctx, c.Bin, options, func(replica *Cluster) error {
		label, err := c.backUp(ctx, replica.Data)
		if err != nil {
			return fmt.Errorf("base backup: %w", err)
		}
		if err := c.owner.write(filepath.Join(replica.Data, "backup_label"), label); err != nil {
			return err
		}
		return c.owner.write(filepath.Join(replica.Data, "standby.signal"), "")
	})
}

// backUp copies the running server's files and returns the backup label. The
// pinned build has no pg_basebackup.
func (c *Cluster) backUp(ctx context.Context, to string) (string, error) {
	conn, err := pgconn.Connect(ctx, c.URL("postgres", "postgres"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	if _, err := query(ctx, conn, "SELECT pg_backup_start('replica', true)"); err != nil {
		return "", err
	}
	if err := copyData(to, c.Data, c.owner, belongsToPrimary); err != nil {
		return "", err
	}
	rows, err := query(ctx, conn, "SELECT labelfile FROM pg_backup_stop(false)")
	if err != nil {
		return "", err
	}
	return rows[0][0], nil
}

func belongsToPrimary(name string) bool {
	dir, file := path.Split(name)
	return dir == "pg_wal/" || dir == "pg_replslot/" || file == "postmaster.pid" || file == "pg_internal.init"
}
