package connect

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func withTLS(t *testing.T, id *localca.Identity, hba ...string) *localpg.Cluster {
	t.Helper()
	return localpg.Private(t, localpg.Options{
		Settings: map[string]string{"ssl": "on"},
		Files:    map[string]string{"server.crt": id.CertPEM, "server.key": id.KeyPEM},
		HBA:      hba,
	})
}

func TestTLSOnBothSides(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	pg, ours := withTLS(t, ca.Issue(t, "db", "127.0.0.1")), ca.Issue(t, "proxy", "127.0.0.1")
	url := "postgres://" + pg.Addr() + "/" + pg.Database(t)
	d := rig.Start(t, fmt.Sprintf("[tls]\ncert_file = %q\nkey_file = %q\nrequire = true\n", ours.CertFile, ours.KeyFile)+
		rig.Project("shop", url+"?channel_binding=require&sslrootcert="+ca.CertFile, "")+
		rig.Project("untrusted", url, "")+
		rig.Project("plain", "postgres://"+localpg.Shared(t).Addr()+"/postgres", ""))
	verified := "sslmode=verify-full sslrootcert=" + ca.CertFile
	for conninfo, want := range map[string]string{
		verified + " dbname=shop":      "ssl true",
		verified + " dbname=untrusted": "sslrootcert",
		verified + " dbname=plain":     "sslmode=disable",
		"sslmode=disable dbname=shop":  "TLS is required",
	} {
		contains(t, conninfo, psql(t, d.Addr, conninfo, "SELECT 'ssl ' || ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"), want)
	}
	_, err := rig.Dial(d.Addr, "untrusted", "sslmode=require")
	rig.WantCode(t, err, "08006")

	direct := tls.Client(open(t, d.Addr), &tls.Config{RootCAs: ca.Roots(), ServerName: "127.0.0.1", NextProtos: []string{"postgresql"}})
	contains(t, "direct TLS", say(t, direct, startup(0, "user", "app", "database", "shop")+visit), "made it")

	through := localpg.URL(d.Addr, "app", "shop") + "&sslmode=require"
	rig.Pgbench(t, through, "-i", "-q")
	contains(t, "pgbench", rig.Pgbench(t, through, "-c", "4", "-t", "25", "-M", "prepared"), "processed: 100/100")
}

func TestSelfSignedCertificateIsKept(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	s.AwaitLog(t, "serving")
	certificate, err := os.ReadFile(filepath.Join(s.StateDir, "server.crt"))
	rig.Must(t, err)
	pinned := filepath.Join(t.TempDir(), "root.crt")
	rig.Must(t, os.WriteFile(pinned, certificate, 0o600))
	s.Stop(t)
	s.Start(t)
	contains(t, "after a restart", psql(t, s.Addr, "sslmode=verify-full sslrootcert="+pinned+" dbname="+s.Database, "SELECT 6*7"), "42")
	if key, err := os.Stat(filepath.Join(s.StateDir, "server.pem")); err != nil || key.Mode().Perm() != 0o600 {
		t.Errorf("the key file: %v, %v", key, err)
	}
}
