package login

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// listen runs serve for each client that Accept lets through.
func listen(t *testing.T, o Options, serve func(*Client)) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			wrapped := socket.Wrap(conn)
			Await(t.Context(), wrapped, time.Now().Add(time.Minute), func(ctx context.Context) {
				if c, err := Accept(ctx, wrapped, o); err == nil {
					wrapped.Detach()
					go serve(c)
				}
			})
		}
	}()
	return l.Addr().String()
}

// describe tells the client what Accept made of it.
func describe(c *Client) {
	settings, err := c.Settings()
	if err == nil {
		err = wire.Errorf("00000", "%s@%s/%s 3.%d project=%s sni=%s secure=%v replication=%v cancel=%v %v", c.User, c.Addr.Addr(),
			c.Database, c.Minor, c.Project, c.ServerName, c.Secure, c.Replication, c.Cancel != nil, settings)
	}
	c.Refuse(err)
}

func startup(minor uint32, params ...string) string {
	return string(packet(3<<16|minor, []byte(strings.Join(append(params, "\x00"), "\x00"))))
}

func talk(t *testing.T, conn net.Conn, input string) string {
	t.Helper()
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := io.WriteString(conn, input); err != nil {
		t.Fatal(err)
	}
	output, _ := io.ReadAll(conn)
	return string(output)
}

func connect(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestAccept(t *testing.T) {
	addr := listen(t, Options{ProxyFrom: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}, describe)
	user := startup(0, "user", "u")
	for _, c := range []struct{ input, want string }{
		{user, "u@127.0.0.1/u 3.0 project= sni= secure=true replication=false cancel=false []"},
		{startup(2, "user", "u", "database", "d"), "/d 3.2"},
		{startup(9, "user", "u"), "v\x00\x00\x00\x0c\x00\x03\x00\x02\x00\x00\x00\x00E"},
		{startup(0, "user", "u", "_pq_.x", "1"), "\x00\x03\x00\x00\x00\x00\x00\x01_pq_.x\x00E"},
		{startup(0, "user", "u", "options", `-c a=b\ c project=p --Work-Mem=1 -ce=`, "DateStyle", "x", "datestyle", "y"),
			"project=p sni= secure=true replication=false cancel=false [{a b c} {work_mem 1} {e } {datestyle y}]"},
		{startup(0, "user", "u", "options", "-c endpoint=e"), "project=e"},
		{startup(0, "user", "u", "options", "--project=p"), "project=p"},
		{startup(0, "user", "u", "options", "-c a"), "C42601\x00M-c a requires a value"},
		{startup(0, "user", "u", "options", "a=b"), "C42601"},
		{startup(0, "user", "u", "replication", "database"), "replication=true"},
		{startup(0, "user", "u", "replication", "off"), "replication=false"},
		{startup(0, "user", "u", "replication", "maybe"), "C22023"},
		{startup(0), "C28000"},
		{startup(0, "user"), "C08P01"},
		{string(packet(4<<16, []byte{0})), "C0A000"},
		{string(packet(2<<16, []byte{0})), "EFATAL:  unsupported frontend protocol 2.0"},
		{"\x00\x00\x27\x15", "C08P01"},
		{"\x00\x00\x00\x04", "C08P01"},
		{"GET / HTTP/1.1\r\n\r\n", "C08P01"},
		{string(packet(sslRequestCode, nil)) + user, "unencrypted data after SSL request"},
		{string(NewCancelKey(2).Request()), "cancel=true"},
		{"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n" + user, "u@192.0.2.1/u 3.0 project= sni= secure=false"},
		{"PROXY TCP6 2001:db8::1 ::1 1 2\r\n" + user, "u@2001:db8::1/"},
		{"PROXY UNKNOWN\r\n" + user, "u@127.0.0.1/"},
		{"PROXY TCP4 ::1 ::1 1 2\r\n", "malformed PROXY header"},
		{proxyV2Signature + "\x21\x11\x00\x0f\xc0\x00\x02\x07\x00\x00\x00\x00\x00\x01\x00\x02tlv" + user, "u@192.0.2.7/"},
		{proxyV2Signature + "\x20\x00\x00\x00" + user, "u@127.0.0.1/"},
		{proxyV2Signature + "\x21\x11\x00\x01x", "malformed PROXY header"},
	} {
		if got := talk(t, connect(t, addr), c.input); !strings.Contains(got, c.want) {
			t.Errorf("%q\n got %q\nwant %q", c.input, got, c.want)
		}
	}
	if got := talk(t, connect(t, listen(t, Options{}, describe)), "PROXY UNKNOWN\r\n"+user); !strings.Contains(got, "proxy_protocol_from") {
		t.Errorf("an unlisted peer got %q", got)
	}
}

func TestNegotiatingEncryption(t *testing.T) {
	ca := localca.New(t)
	addr := listen(t, Options{Certificate: &ca.Issue(t, "proxy", "shop.test").Certificate, RequireTLS: true}, describe)
	user := startup(0, "user", "u")
	ask := func(conn net.Conn, request uint32, want byte) {
		reply := []byte{0}
		_, _ = conn.Write(packet(request, nil))
		if _, err := conn.Read(reply); err != nil || reply[0] != want {
			t.Fatalf("request %d: got %q, %v", request, reply, err)
		}
	}
	secure := func(conn net.Conn, protocols ...string) net.Conn {
		return tls.Client(conn, &tls.Config{RootCAs: ca.Roots(), ServerName: "Shop.Test", NextProtos: protocols})
	}
	negotiated, twice := connect(t, addr), connect(t, addr)
	ask(negotiated, gssRequestCode, 'N')
	ask(negotiated, sslRequestCode, 'S')
	ask(twice, sslRequestCode, 'S')
	for i, c := range []struct{ got, want string }{
		{talk(t, secure(negotiated), user), "sni=shop.test"},
		{talk(t, secure(twice), string(packet(sslRequestCode, nil))), "C0A000"},
		{talk(t, secure(connect(t, addr), alpn), user), "sni=shop.test"},
		{talk(t, secure(connect(t, addr)), user), "without ALPN"},
		{talk(t, connect(t, addr), user), "TLS is required"},
		{talk(t, connect(t, addr), string(NewCancelKey(0).Request())), "cancel=true"},
	} {
		if !strings.Contains(c.got, c.want) {
			t.Errorf("%d: got %q, want %q", i, c.got, c.want)
		}
	}
}

func TestPasswordAndEarlyQuery(t *testing.T) {
	addr := listen(t, Options{ProxyFrom: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}, func(c *Client) {
		ctx, cancel := context.WithCancel(t.Context())
		if c.User == "slow" {
			ctx, cancel = context.WithTimeout(ctx, 20*time.Millisecond)
		}
		defer cancel()
		password, err := c.AskPassword(ctx)
		if err == nil {
			_ = c.Welcome(Introduce(nil, nil), NewCancelKey(0))
			_, early, _ := wire.ReadMessage(c.Conn, 100)
			err = fmt.Errorf("%s then %s", password, early)
		}
		c.Refuse(err)
	})
	user := startup(0, "user", "u")
	for input, want := range map[string]string{
		user + "p\x00\x00\x00\x07pw\x00Q\x00\x00\x00\x06q\x00": "pw then q",
		user + "p\x00\x00\x00\x06pw":                           "C08P01",
		user + "p\x00\x01\x00\x05":                             "C08P01",
		user + "Q":                                             "expected password response",
		startup(0, "user", "slow"):                             "C57014",
		"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n" + user:        "requires TLS",
	} {
		if got := talk(t, connect(t, addr), input); !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", input, got, want)
		}
	}
}

// libpq is the judge of our half of SCRAM, and PostgreSQL of the recovered key.
func TestSCRAMRecoversAKeyThatLogsIn(t *testing.T) {
	pg := localpg.Shared(t)
	verifiers := map[string]string{"app": pg.Value(t, "postgres", "SELECT rolpassword FROM pg_authid WHERE rolname = 'app'")}
	target := mustParse(t, pg.URL("", "postgres"))
	addr := listen(t, Options{Certificate: &localca.New(t).Issue(t, "proxy").Certificate}, func(c *Client) {
		credential, err := c.SCRAM(t.Context(), verifiers[c.User])
		if err != nil {
			c.Refuse(err)
			return
		}
		s, err := Dial(t.Context(), target, target.Hosts[0], credential, nil)
		if err != nil {
			c.Refuse(err)
			return
		}
		_ = c.Welcome(Introduce(s.Status, s.Notices), NewCancelKey(c.Minor))
		splice(c.Conn, s.Conn)
	})
	for url, want := range map[string]string{
		"app:pw@" + addr + "?sslmode=disable":                         "I am app",
		"app:pw@" + addr + "?sslmode=require&channel_binding=require": "I am app",
		"app:pw@" + addr + "?sslmode=require&channel_binding=disable": "I am app",
		"app:bad@" + addr + "?sslmode=require":                        `password authentication failed for user "app"`,
		"nobody:pw@" + addr + "?sslmode=require":                      `password authentication failed for user "nobody"`,
	} {
		if got := whoAmI(t, url); !strings.Contains(got, want) {
			t.Errorf("%s: got %s", url, got)
		}
	}
}

func TestBridgeHidesChannelBindingFromAPlainClient(t *testing.T) {
	id := localca.New(t).Issue(t, "db")
	pg := localpg.Private(t, localpg.Options{
		Settings: map[string]string{"ssl": "on"},
		Files:    map[string]string{"server.crt": id.CertPEM, "server.key": id.KeyPEM},
	})
	target := mustParse(t, "postgres://"+pg.Addr()+"?sslmode=require")
	addr := listen(t, Options{}, func(c *Client) {
		server, err := Open(t.Context(), target, target.Hosts[0])
		if err == nil {
			err = c.Bridge(t.Context(), server, target, "postgres")
		}
		if err != nil {
			c.Refuse(err)
			return
		}
		splice(c.Conn, server)
	})
	if got := whoAmI(t, "app:pw@"+addr+"/elsewhere"); !strings.Contains(got, "I am app") {
		t.Error(got)
	}
}

// splice relays until the client leaves.
func splice(client, server net.Conn) {
	defer client.Close()
	defer server.Close()
	go func() { _, _ = io.Copy(client, server) }()
	_, _ = io.Copy(server, client)
}

func whoAmI(t *testing.T, url string) string {
	t.Helper()
	psql, err := localpg.Tool("psql")
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), psql, "-XAtc", "SELECT 'I am ' || current_user", "postgres://"+url)
	cmd.Env = localpg.Environ()
	output, _ := cmd.CombinedOutput()
	return string(output)
}
