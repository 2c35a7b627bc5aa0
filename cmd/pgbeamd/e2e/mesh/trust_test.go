package mesh

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
)

func peersOf(t *testing.T, d *rig.Daemon) (nodes []api.Node) {
	t.Helper()
	d.Admin(t, "GET", "/v1/nodes", &nodes)
	return nodes[1:]
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("want %q in:\n%s", part, text)
		}
	}
}

// greet dials a node as a peer would, and returns all that it says before it hangs up.
func greet(t *testing.T, n *rig.Node, protocol int, certificates ...tls.Certificate) (string, error) {
	t.Helper()
	conn, err := tls.Dial("tcp", n.PeerAddr, &tls.Config{Certificates: certificates, InsecureSkipVerify: true})
	rig.Must(t, err)
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	greeting := fmt.Sprintf(`{"protocol":%d,"version":"v9","name":"visitor","instance":"x"}`, protocol)
	_, _ = conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(greeting))), greeting...)) // it may have hung up
	reply, err := io.ReadAll(conn)
	return string(reply), err
}

func TestStrangersAreRefused(t *testing.T) {
	t.Parallel()
	m := rig.NewMesh(t, 0)
	n := m.Start(t, "a", "us", "")
	for reason, certificates := range map[string][]tls.Certificate{
		"didn't provide a certificate": nil,
		"unknown authority":            {localca.New(t).Issue(t, "b").Certificate},
	} {
		if reply, err := greet(t, n, 1, certificates...); reply != "" || err == nil {
			t.Errorf("%s: the node said %q, %v", reason, reply, err)
		}
		n.AwaitLog(t, reason)
	}
	if peers := peersOf(t, n.Daemon); len(peers) != 0 {
		t.Errorf("peers: %+v", peers)
	}
	m.Start(t, "b", "us", "")
}

func TestOtherVersionIsRefusedAndToldOurs(t *testing.T) {
	t.Parallel()
	m := rig.NewMesh(t, 0)
	n := m.Start(t, "a", "us", "")
	pair, err := tls.LoadX509KeyPair(filepath.Join(m.CertDir, "a.pem"), filepath.Join(m.CertDir, "a.key"))
	rig.Must(t, err)
	reply, _ := greet(t, n, 99, pair)
	wantText(t, reply, `"protocol":1,`)
	n.AwaitLog(t, "speaks protocol 99, and this node speaks 1")
	if peers := peersOf(t, n.Daemon); len(peers) != 0 {
		t.Errorf("peers: %+v", peers)
	}
}

func TestNodeOfAnotherAuthorityJoinsAfterAReload(t *testing.T) {
	t.Parallel()
	ours, theirs := rig.NewMesh(t, 0), rig.NewMesh(t, 0)
	a, b := ours.Start(t, "a", "us", ""), theirs.Prepare(t, "b", "eu", "")
	b.Peers = []string{a.PeerAddr}
	b.Configure(t, "")
	b.Start(t)
	rig.Eventually(t, "the refusal to show", func() bool {
		return strings.Contains(rig.Run(t, rig.Binary(t), "nodes", "-c", b.ConfigFile), "unknown authority")
	})
	wantText(t, rig.Run(t, rig.Binary(t), "check", "-c", b.ConfigFile), "warning  peer "+a.PeerAddr, "unknown authority")

	wantText(t, rig.Run(t, rig.Binary(t), "certs", "--dir", ours.CertDir, "--days", "3", "b"), "Using the authority")
	rig.Run(t, "cp", filepath.Join(ours.CertDir, "b.pem"), filepath.Join(ours.CertDir, "b.key"), theirs.CertDir)
	if status, reply := b.Request(t, "POST", "/v1/reload", ""); status/100 != 4 {
		t.Errorf("a reload with the old authority and the new certificate gave %d %s", status, reply)
	}
	if out, err := rig.Try(t, rig.Binary(t), "check", "-c", b.ConfigFile); err == nil || !strings.Contains(out, "is not valid under ca_file") {
		t.Errorf("check gave %v:\n%s", err, out)
	}

	rig.Run(t, "cp", filepath.Join(ours.CertDir, "ca.pem"), theirs.CertDir)
	wantText(t, rig.Run(t, rig.Binary(t), "check", "-c", b.ConfigFile), "warning  node: the certificate is valid until", "each side trusts")
	b.Signal(t, syscall.SIGHUP)
	a.AwaitPeer(t, "b", api.NodeUp)
}

func TestCertsKeepsItsAuthorityAndItsKeysPrivate(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new", "certs")
	read := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(dir, name))
		rig.Must(t, err)
		return content
	}
	rig.Run(t, rig.Binary(t), "certs", "--dir", dir, "a", "10.0.0.2")
	authority, first := read("ca.pem"), read("a.pem")
	rig.Run(t, rig.Binary(t), "certs", "--dir", dir, "a")
	if !bytes.Equal(read("ca.pem"), authority) || bytes.Equal(read("a.pem"), first) {
		t.Error("a second run should keep the authority and renew the certificate")
	}
	for _, key := range []string{"ca.key", "a.key", "10.0.0.2.key"} {
		if info, err := os.Stat(filepath.Join(dir, key)); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s: %v, %v", key, info, err)
		}
	}

	rig.Must(t, os.Remove(filepath.Join(dir, "ca.key")))
	for name, want := range map[string]string{"ca": "authority's own", "../a": "not a node's name", "b": "cannot sign"} {
		if out, err := rig.Try(t, rig.Binary(t), "certs", "--dir", dir, name); err == nil || !strings.Contains(out, want) {
			t.Errorf("%s gave %v: %s", name, err, out)
		}
	}
	if !bytes.Equal(read("ca.pem"), authority) {
		t.Error("the authority was replaced")
	}
}
