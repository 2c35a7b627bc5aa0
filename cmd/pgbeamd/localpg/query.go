package localpg

import (
	"context"
	"net"
	"net/url"
	"strconv"

	"github.com/jackc/pgx/v5/pgconn"
)

var passwords = map[string]string{"app": "pw", "other": "pw2"}

// Addr is the server's host:port.
func (c *Cluster) Addr() string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(c.Port)) }

// URL is a connection string without TLS. It holds the password of a role that
// every cluster has. An empty user gives the form that an upstream setting takes.
func (c *Cluster) URL(user, database string) string { return URL(c.Addr(), user, database) }

// URL is Cluster.URL for a proxy at addr.
func URL(addr, user, database string) string {
	u := url.URL{Scheme: "postgres", Host: addr, Path: "/" + database, RawQuery: "sslmode=disable"}
	if password, ok := passwords[user]; ok {
		u.User = url.UserPassword(user, password)
	} else if user != "" {
		u.User = url.User(user)
	}
	return u.String()
}

// Query runs sql as the superuser on a connection of its own, and returns the
// rows of its last statement. A null is the empty string.
func (c *Cluster) Query(ctx context.Context, database, sql string) ([][]string, error) {
	conn, err := pgconn.Connect(ctx, c.URL("postgres", database))
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	return query(ctx, conn, sql)
}

func query(ctx context.Context, conn *pgconn.PgConn, sql string) ([][]string, error) {
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil || len(results) == 0 {
		return nil, err
	}
	var rows [][]string
	for _, values := range results[len(results)-1].Rows {
		row := make([]string, len(values))
		for i, value := range values {
			row[i] = string(value)
		}
		rows = append(rows, row)
	}
	return rows, nil
}
