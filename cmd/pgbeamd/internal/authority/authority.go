// Package authority keeps, in one directory, the certificate authority of a set
// of nodes and the certificates that it has signed.
package authority

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// Name is the stem of the authority's own files.
const Name = "ca"

const authorityLifetime = 20 * 365 * 24 * time.Hour

var nodeName = regexp.MustCompile(`^\w[\w.-]{0,199}$`)

// CheckName refuses what cannot be both a node's name and a file's.
func CheckName(name string) error {
	if !nodeName.MatchString(name) {
		return fmt.Errorf("%q is not a node's name, which has letters, digits, dots, hyphens and underscores", name)
	}
	if strings.EqualFold(name, Name) {
		return fmt.Errorf("%q is the name of the authority's own files; choose another", name)
	}
	return nil
}

// Authority signs nodes' certificates.
type Authority struct {
	// Created is set if the directory had no authority before.
	Created bool

	dir  string
	pair tls.Certificate
}

// Open reads the authority in dir, or makes one there.
func Open(dir string) (*Authority, error) {
	a := &Authority{dir: dir}
	certFile, keyFile := a.Files(Name)
	// A key alone is left by an interrupted first run, and nothing trusts it yet.
	if _, err := os.Stat(certFile); errors.Is(err, fs.ErrNotExist) {
		if err := a.create(); err != nil {
			return nil, err
		}
	}
	var err error
	if a.pair, err = tls.LoadX509KeyPair(certFile, keyFile); err != nil {
		return nil, fmt.Errorf("cannot sign with the authority in %s: %w; use the directory that has its key, or an empty one", dir, err)
	}
	if !a.pair.Leaf.IsCA || time.Now().After(a.pair.Leaf.NotAfter) {
		return nil, fmt.Errorf("%s has expired or is not an authority; use an empty directory", certFile)
	}
	return a, nil
}

func (a *Authority) create() error {
	if err := os.MkdirAll(a.dir, 0o750); err != nil {
		return err
	}
	a.Created = true
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: "pgbeamd nodes " + rand.Text()[:8]},
		NotAfter: time.Now().Add(authorityLifetime),
		KeyUsage: x509.KeyUsageCertSign,
		IsCA:     true, BasicConstraintsValid: true, MaxPathLenZero: true,
	}
	return a.sign(Name, template)
}

// Files returns the paths of a certificate and its key.
func (a *Authority) Files(name string) (certFile, keyFile string) {
	stem := filepath.Join(a.dir, name)
	return stem + ".pem", stem + ".key"
}

// Issue writes a node's files in place of any that it had, and returns when they expire.
func (a *Authority) Issue(name string, lifetime time.Duration) (time.Time, error) {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		NotAfter:    time.Now().Add(min(lifetime, time.Until(a.pair.Leaf.NotAfter))),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	if ip := net.ParseIP(name); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{name}
	}
	return template.NotAfter, a.sign(name, template)
}

// sign makes a key and its certificate, which is self-signed if there is no authority yet.
func (a *Authority) sign(name string, template *x509.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	parent, signer := template, any(key)
	if a.pair.Leaf != nil {
		parent, signer = a.pair.Leaf, a.pair.PrivateKey
	}
	template.NotBefore = time.Now().Add(-24 * time.Hour) // for nodes whose clocks are behind
	certificate, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	certFile, keyFile := a.Files(name)
	if err := replace(keyFile, &pem.Block{Type: "PRIVATE KEY", Bytes: private}, 0o600); err != nil {
		return err
	}
	return replace(certFile, &pem.Block{Type: "CERTIFICATE", Bytes: certificate}, 0o644)
}

// replace never shows half a file, nor a key with the mode of an older one.
func replace(path string, block *pem.Block, mode fs.FileMode) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(pem.Encode(f, block), f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
