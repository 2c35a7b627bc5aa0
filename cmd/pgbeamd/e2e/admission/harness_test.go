// Package admission_test checks who gets in: passwords, limits and bridged logins.
package admission_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const scram = "auth = \"scram\"\nservice_user = \"postgres\"\n"

// inBothAuthModes runs test with the settings of each.
func inBothAuthModes(t *testing.T, test func(t *testing.T, auth string)) {
	t.Run("forward", func(t *testing.T) { test(t, "") })
	t.Run("scram", func(t *testing.T) { test(t, scram) })
}

// role is a role that belongs to one test, with the password "first".
type role struct {
	*rig.Stack
	t    *testing.T
	name string
}

func newRole(t *testing.T, s *rig.Stack) role {
	r := role{s, t, s.Database + "_user"}
	s.PG.SQL(t, "postgres", "CREATE ROLE "+r.name+" LOGIN PASSWORD 'first'")
	return r
}

func (r role) alter(how string) { r.PG.SQL(r.t, "postgres", "ALTER ROLE "+r.name+" "+how) }

func (r role) client(password string, parameters ...string) *rig.Client {
	r.t.Helper()
	return r.Client(r.t, append(parameters, "user="+r.name, "password="+password)...)
}

func (r role) refused(password, code string) (message string) {
	r.t.Helper()
	_, err := rig.Dial(r.Addr, r.Database, "user="+r.name, "password="+password)
	return rig.WantCode(r.t, err, code).Message
}

// watched is a Stack whose upstream connections pass a proxy that counts them. Nothing but
// clients causes any.
func watched(t *testing.T, settings string) (*rig.Stack, *rig.Proxy) {
	pg := localpg.Shared(t)
	database, proxy := pg.Database(t), rig.NewProxy(t, pg.Addr())
	project := rig.Project(database, localpg.URL(proxy.Addr, "", database), settings+"\nhealth.interval = \"0s\"")
	return &rig.Stack{Daemon: rig.Start(t, project), PG: pg, Database: database}, proxy
}

// balanced is a Stack behind a load balancer, whose clients can come from any address.
func balanced(t *testing.T, settings string) *rig.Stack {
	pg := localpg.Shared(t)
	database := pg.Database(t)
	config := "proxy_protocol_from = [\"127.0.0.0/8\"]\n" + rig.Project(database, pg.URL("", database), settings)
	return &rig.Stack{Daemon: rig.Start(t, config), PG: pg, Database: database}
}

// loginFrom logs in over TLS as app, with a PROXY header that names source.
func loginFrom(t *testing.T, s *rig.Stack, source, password string) error {
	config, err := pgconn.ParseConfig(strings.Replace(s.AppURL(), "sslmode=disable", "sslmode=require", 1))
	rig.Must(t, err)
	config.Password = password
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		family := "TCP4"
		if netip.MustParseAddr(source).Is6() {
			family = "TCP6"
		}
		_, err = fmt.Fprintf(conn, "PROXY %s %[2]s %[2]s 40000 6432\r\n", family, source)
		return conn, err
	}
	conn, err := pgconn.ConnectConfig(t.Context(), config)
	if err != nil {
		return err
	}
	return conn.Close(t.Context())
}

func status(t *testing.T, s *rig.Stack) (p api.Project) {
	t.Helper()
	s.Admin(t, "GET", "/v1/projects/"+s.Database, &p)
	return p
}

func reload(t *testing.T, s *rig.Stack, upstream, settings string) {
	t.Helper()
	s.Configure(t, rig.Project(s.Database, upstream, settings))
	s.Admin(t, "POST", "/v1/reload", nil)
}

func wantMessage(t *testing.T, err error, code, message string) {
	t.Helper()
	if got := rig.WantCode(t, err, code).Message; got != message {
		t.Errorf("the error is %q, want %q", got, message)
	}
}
