// Package certificate provides the certificate that clients see: the one in the
// settings, or a self-signed one that is kept in the state directory.
package certificate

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
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/statefile"
)

const (
	// publicFile is the self-signed certificate, for a client's sslrootcert.
	publicFile = "server.crt"
	// privateFile holds the key and the certificate, so that one rename replaces both.
	privateFile = "server.pem"

	lifetime    = 10 * 365 * 24 * time.Hour
	renewBefore = 30 * 24 * time.Hour
)

// fromFiles reads the certificate that the settings name.
func fromFiles(c config.TLS) (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("tls.cert_file %s and tls.key_file %s: %w", c.CertFile, c.KeyFile, err)
	}
	return &pair, nil
}

// Load returns the certificate for c. A self-signed one is made anew only when
// it is about to expire or does not cover the domain: clients may have pinned it.
func Load(c *config.Config) (*tls.Certificate, error) {
	if c.TLS.CertFile != "" {
		return fromFiles(c.TLS)
	}
	path := filepath.Join(c.StateDir, privateFile)
	pair, err := tls.LoadX509KeyPair(path, path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("self-signed certificate %s: %w; delete it to get a new one", path, err)
	}
	if err != nil || time.Until(pair.Leaf.NotAfter) < renewBefore || c.Domain != "" && !slices.Contains(pair.Leaf.DNSNames, c.Domain) {
		if pair, err = create(path, c); err != nil {
			return nil, fmt.Errorf("make a self-signed certificate: %w", err)
		}
	}
	public := filepath.Join(c.StateDir, publicFile)
	if kept, _ := os.ReadFile(public); !slices.Equal(kept, encode(pair.Leaf.Raw)) {
		err = statefile.Write(public, encode(pair.Leaf.Raw), 0o644)
	}
	return &pair, err
}

func create(path string, c *config.Config) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := describe(c)
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, err
	}
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return tls.Certificate{}, err
	}
	both := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes}), encode(certificate)...)
	if err := statefile.Write(path, both, 0o600); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(both, both)
}

func encode(certificate []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
}

// describe names every address by which clients are known to come.
func describe(c *config.Config) *x509.Certificate {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "pgbeamd"},
		NotBefore:   time.Now().Add(-24 * time.Hour), // for clients whose clocks are behind
		NotAfter:    time.Now().Add(lifetime),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	if host, err := os.Hostname(); err == nil && !slices.ContainsFunc([]byte(host), func(b byte) bool { return b > '~' }) {
		template.DNSNames = append(template.DNSNames, host)
	}
	if c.Domain != "" {
		template.DNSNames = append(template.DNSNames, c.Domain, "*."+c.Domain)
	}
	for _, address := range c.Listen {
		host, _, _ := net.SplitHostPort(address)
		if ip := net.ParseIP(host); ip != nil && !ip.IsUnspecified() && !slices.ContainsFunc(template.IPAddresses, ip.Equal) {
			template.IPAddresses = append(template.IPAddresses, ip)
		}
	}
	return template
}
