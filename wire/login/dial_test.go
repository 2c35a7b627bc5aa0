package login

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
)

var app = Credential{User: "app", Password: "pw"}

func dial(t *testing.T, url string, c Credential) (*Server, error) {
	t.Helper()
	target := mustParse(t, url)
	s, err := Dial(t.Context(), target, target.Hosts[0], c, nil)
	if err == nil {
		t.Cleanup(func() { _ = s.Close() })
	}
	return s, err
}

func mustDial(t *testing.T, url string, c Credential) *Server {
	t.Helper()
	s, err := dial(t, url, c)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func value(t *testing.T, s *Server, sql string) string {
	t.Helper()
	rows, err := s.Query(t.Context(), sql)
	if err != nil {
		t.Fatal(err)
	}
	return string(rows[0][0])
}

func code(err error) string {
	if e, ok := errors.AsType[*wire.Error](err); ok {
		return e.Code
	}
	return fmt.Sprint("no SQLSTATE in ", err)
}

func TestDialWithEachMethodAndSSLMode(t *testing.T) {
	ca, stranger := localca.New(t), localca.New(t)
	server, holder := ca.Issue(t, "db", "127.0.0.1"), ca.Issue(t, "holder")
	sockets, err := os.MkdirTemp("/tmp", "pg")
	if err != nil || os.Chmod(sockets, 0o777) != nil { // PostgreSQL may run as another user
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(sockets) })
	pg := localpg.Private(t, localpg.Options{
		Settings: map[string]string{"ssl": "on", "ssl_ca_file": "root.crt", "unix_socket_directories": sockets},
		Files:    map[string]string{"server.crt": server.CertPEM, "server.key": server.KeyPEM, "root.crt": ca.CertPEM},
		HBA: []string{
			"local all app scram-sha-256",
			"host all hashed 127.0.0.1/32 md5", "host all clear 127.0.0.1/32 password",
			"hostssl all holder 127.0.0.1/32 cert",
			"hostssl all plain 127.0.0.1/32 reject", "hostnossl all secure 127.0.0.1/32 reject",
		},
	})
	pg.SQL(t, "postgres", `CREATE USER clear PASSWORD 'pw'; CREATE USER plain PASSWORD 'pw'; CREATE USER secure PASSWORD 'pw';
		CREATE USER holder; CREATE USER unicode PASSWORD U&'\2168\00A0x';
		SET password_encryption = md5; CREATE USER hashed PASSWORD 'pw'`)
	roots := "sslrootcert=" + ca.CertFile
	elsewhere := "host=db.invalid&hostaddr=127.0.0.1&" + roots
	for _, c := range []struct{ login, query, want string }{
		{"app:pw", "sslmode=disable", "tls=false"},
		{"app:pw", "sslmode=allow", "tls=false"},
		{"secure:pw", "sslmode=allow", "tls=true"},
		{"app:pw", "sslmode=prefer", "tls=true"},
		{"plain:pw", "sslmode=prefer", "tls=false"},
		{"plain:pw", "sslmode=require", "28000"},
		{"app:pw", "sslmode=require&channel_binding=require", "tls=true"},
		{"app:pw", "sslmode=require&channel_binding=disable", "tls=true"},
		{"hashed:pw", "sslmode=require&channel_binding=require", "no channel binding"},
		{"postgres:", "sslmode=require&channel_binding=require", "no channel binding"},
		{"app:pw", "sslmode=require&sslrootcert=" + stranger.CertFile, "sslrootcert"},
		{"app:pw", "sslmode=verify-ca&" + elsewhere, "tls=true"},
		{"app:pw", elsewhere, "sslmode=verify-ca"},
		{"app:pw", roots, "tls=true"},
		{"app:pw", "", "sslrootcert"},
		{"app:pw", "host=" + sockets, "tls=false"},
		{"holder:", roots + "&sslcert=" + holder.CertFile + "&sslkey=" + holder.KeyFile, "tls=true"},
		{"holder:", roots, "28000"},
		{"hashed:pw", roots, "tls=true"},
		{"clear:pw", roots, "tls=true"},
		{"unicode:\u2168\u00a0x", roots, "tls=true"},
		{"app:bad", roots, "28P01"},
		{"hashed:bad", roots, "28P01"},
		{"clear:bad", roots, "28P01"},
	} {
		user, password, _ := strings.Cut(c.login, ":")
		s, err := dial(t, "postgres://"+pg.Addr()+"/postgres?"+c.query, Credential{User: user, Password: password})
		got := fmt.Sprint(err)
		if err == nil {
			got = value(t, s, "SELECT 'tls=' || ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()")
			if err := s.Cancel(t.Context()); err != nil {
				t.Errorf("%v: cancel: %v", c, err)
			}
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%v: got %s", c, got)
		}
	}
}

func TestDialSaysWhichSSLModeWouldHelp(t *testing.T) {
	pg := localpg.Shared(t)
	if _, err := dial(t, "postgres://"+pg.Addr(), app); err == nil || !strings.Contains(err.Error(), "sslmode=disable") {
		t.Errorf("got %v", err)
	}
	if s := mustDial(t, "postgres://"+pg.Addr()+"/postgres?sslmode=prefer", app); s.TLS || !s.AskedPassword {
		t.Errorf("got %+v", s)
	}
}

func TestRefusalsBeforeAndAfterAuthentication(t *testing.T) {
	url := localpg.Shared(t).URL("", "missing")
	if _, err := dial(t, url, app); code(err) != "3D000" || !Authenticated(err) {
		t.Errorf("unknown database: %v", err)
	}
	if _, err := dial(t, url, Credential{User: "app"}); code(err) != "28P01" || Authenticated(err) {
		t.Errorf("no password: %v", err)
	}
	if target := mustParse(t, url); Ping(t.Context(), target, target.Hosts[0]) != nil {
		t.Error("a running server failed its ping")
	}
}

func TestQuery(t *testing.T) {
	s := mustDial(t, localpg.Shared(t).URL("", "postgres")+"&options=-c%20work_mem%3D77kB", app)
	if _, err := s.Query(t.Context(), "SELECT 1/0"); code(err) != "22012" {
		t.Errorf("got %v", err)
	}
	if got := value(t, s, "SET TimeZone = 'Asia/Tokyo'; LISTEN c; NOTIFY c; SHOW work_mem"); got != "77kB" || s.Status["TimeZone"] != "Asia/Tokyo" {
		t.Errorf("got %s and %v", got, s.Status)
	}
	if kind, _, err := wire.ReadMessage(s.Conn, 100); kind != 'A' {
		t.Errorf("the notification was lost: %q, %v", kind, err)
	}
}

func TestCancelStopsAQuery(t *testing.T) {
	s := mustDial(t, localpg.Shared(t).URL("", "postgres"), app)
	done := make(chan error)
	go func() {
		_, err := s.Query(t.Context(), "SELECT pg_sleep(60)")
		done <- err
	}()
	for {
		if err := s.Cancel(t.Context()); err != nil {
			t.Fatal(err)
		}
		select {
		case err := <-done:
			if code(err) != "57014" {
				t.Errorf("got %v", err)
			}
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func TestServersThatAreNotPostgreSQL(t *testing.T) {
	for answer, want := range map[string]string{
		"":                             "did not answer in time",
		"HTTP/1.1 400 Bad Request\r\n": "does not speak PostgreSQL",
		"Z\x00\x00\x00\x05I":           "during the login",
		string(appendAuthentication(appendAuthentication(nil, authSASL, scramPlain+"\x00\x00"), authOK, "")): "without proving",
	} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = l.Close() })
		go func() {
			if conn, err := l.Accept(); err == nil {
				_, _ = conn.Write([]byte(answer))
				<-t.Context().Done()
				_ = conn.Close()
			}
		}()
		patience := time.Minute
		if answer == "" {
			patience = 50 * time.Millisecond
		}
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		target := mustParse(t, "postgres://"+l.Addr().String()+"?sslmode=disable")
		_, err = Dial(ctx, target, target.Hosts[0], app, nil)
		cancel()
		if e := wire.AsError(err); e == nil || e.Code != "08006" || !strings.Contains(e.Message, want) {
			t.Errorf("%q: got %v, want %s", answer, err, want)
		}
	}
}
