// Package trust decides which certificates are those of nodes.
package trust

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
)

// alpn keeps a link from being mistaken for another use of the same certificate.
const alpn = "pgbeamd-peer"

// Credentials are a node's certificate and the authorities that it trusts.
type Credentials struct {
	Certificate tls.Certificate
	Authorities *x509.CertPool
}

// Load reads PEM files, and checks that nodes with the same
// authorities would accept the certificate.
func Load(caFile, certFile, keyFile string) (*Credentials, error) {
	authorities, err := os.ReadFile(caFile)
	if err != nil {
		return nil, fmt.Errorf("ca_file: %w", err)
	}
	c := &Credentials{Authorities: x509.NewCertPool()}
	if !c.Authorities.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("ca_file %s holds no certificate", caFile)
	}
	if c.Certificate, err = tls.LoadX509KeyPair(certFile, keyFile); err != nil {
		return nil, fmt.Errorf("cert_file %s and key_file %s: %w", certFile, keyFile, err)
	}
	chain := make([]*x509.Certificate, len(c.Certificate.Certificate))
	for i, der := range c.Certificate.Certificate {
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, fmt.Errorf("cert_file %s: %w", certFile, err)
		}
	}
	if err := c.Verify(chain); err != nil {
		return nil, fmt.Errorf("cert_file %s is not valid under ca_file %s: %w", certFile, caFile, err)
	}
	return c, nil
}

// Verify checks no host name. The authority signs only for nodes, any node may
// do what any other does, and addresses change. It asks for both uses because
// every node both dials and accepts.
func (c *Credentials) Verify(chain []*x509.Certificate) error {
	if len(chain) == 0 {
		return errors.New("the peer sent no certificate")
	}
	options := x509.VerifyOptions{Roots: c.Authorities, Intermediates: x509.NewCertPool()}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	for _, use := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		options.KeyUsages = []x509.ExtKeyUsage{use}
		if _, err := chain[0].Verify(options); err != nil {
			return err
		}
	}
	return nil
}

// Config serves for both ends of a link.
func (c *Credentials) Config() *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{alpn},
		Certificates:           []tls.Certificate{c.Certificate},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, //nolint:gosec // VerifyConnection checks the chain
		VerifyConnection:       func(s tls.ConnectionState) error { return c.Verify(s.PeerCertificates) },
	}
}
