package login

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
)

// sslMode is libpq's sslmode. The zero value is the strictest.
type sslMode int

const (
	sslVerifyFull sslMode = iota // TLS, a trusted chain and the right name
	sslVerifyCA                  // TLS and a trusted chain
	sslRequire                   // TLS with any certificate
	sslPrefer                    // TLS, else plain text
	sslAllow                     // plain text, else TLS
	sslDisable                   // plain text
)

var sslModeNames = []string{"verify-full", "verify-ca", "require", "prefer", "allow", "disable"}

func (m sslMode) String() string { return sslModeNames[m] }

func (m sslMode) needsTLS() bool { return m <= sslRequire }

// binding is libpq's channel_binding.
type binding int

const (
	bindingPrefer binding = iota
	bindingRequire
	bindingDisable
)

// security is how a Target protects its connections. It holds certificates as
// text, so that two can be compared.
type security struct {
	mode       sslMode
	binding    binding
	direct     bool // no SSLRequest first
	noSNI      bool
	minVersion uint16
	roots      string // PEM; empty for the system's
	cert, key  string // PEM
}

func parseSecurity(keys map[string]string) (security, error) {
	var errs []error
	pick := func(key string, allowed ...string) int {
		i, err := choice(keys, key, allowed...)
		errs = append(errs, err)
		return i
	}
	read := func(key string) string {
		text, err := readPEM(key, keys[key])
		errs = append(errs, err)
		return text
	}
	s := security{
		mode:       sslMode(pick("sslmode", sslModeNames...)),
		binding:    binding(pick("channel_binding", "prefer", "require", "disable")),
		direct:     pick("sslnegotiation", "postgres", "direct") == 1,
		noSNI:      pick("sslsni", "1", "0") == 1,
		minVersion: tls.VersionTLS12,
		cert:       read("sslcert"),
		key:        read("sslkey"),
	}
	pick("ssl", "true")
	pick("gssencmode", "disable", "prefer")
	if pick("ssl_min_protocol_version", "TLSv1.2", "TLSv1.3", "TLSv1.1", "TLSv1") == 1 {
		s.minVersion = tls.VersionTLS13
	}
	if keys["sslrootcert"] != "system" {
		s.roots = read("sslrootcert")
	} else if s.mode != sslVerifyFull {
		errs = append(errs, errors.New("sslrootcert=system needs sslmode=verify-full"))
	}
	if err := errors.Join(errs...); err != nil {
		return s, err
	}
	return s, s.validate()
}

// readPEM reads a regular file of a bounded size: a URL may name any path.
func readPEM(key, path string) (string, error) {
	const limit = 4 << 20
	if path == "" {
		return "", nil
	}
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() == 0 || info.Size() > limit) {
		return "", fmt.Errorf("%s: %s is not a PEM file", key, path)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", key, err)
	}
	return string(text), nil
}

func (s security) validate() error {
	switch {
	case s.direct && !s.mode.needsTLS():
		return errors.New("sslnegotiation=direct needs sslmode=require or stricter")
	case s.binding == bindingRequire && s.mode == sslDisable:
		return errors.New("channel_binding=require needs TLS, which sslmode=disable forbids")
	case s.key != "" && s.cert == "":
		return errors.New("sslkey needs sslcert")
	}
	_, err := s.tlsConfig(Host{})
	return err
}

// alpn is PostgreSQL's name in TLS.
const alpn = "postgresql"

func (s security) tlsConfig(h Host) (*tls.Config, error) {
	c := &tls.Config{
		MinVersion: s.minVersion,
		NextProtos: []string{alpn},
		// Go cannot check a chain without a name, or a name without sending it.
		InsecureSkipVerify: true, // VerifyConnection does it
	}
	if !s.noSNI {
		c.ServerName = h.Name
	}
	var roots *x509.CertPool
	if s.roots != "" {
		if roots = x509.NewCertPool(); !roots.AppendCertsFromPEM([]byte(s.roots)) {
			return nil, errors.New("sslrootcert holds no PEM certificate")
		}
	}
	// As in libpq, a root certificate makes every mode check the chain.
	if s.mode <= sslVerifyCA || roots != nil {
		options := x509.VerifyOptions{Roots: roots}
		if s.mode == sslVerifyFull {
			options.DNSName = h.Name
		}
		c.VerifyConnection = func(state tls.ConnectionState) error { return verifyChain(state.PeerCertificates, options) }
	}
	if s.cert != "" {
		pair, err := tls.X509KeyPair([]byte(s.cert), []byte(s.key+"\n"+s.cert))
		if err != nil {
			return nil, fmt.Errorf("sslcert and sslkey: %w", err)
		}
		c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return c, nil
}

func verifyChain(chain []*x509.Certificate, options x509.VerifyOptions) error {
	name := options.DNSName
	options.DNSName = ""
	options.Intermediates = x509.NewCertPool()
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	leaf := chain[0]
	if _, err := leaf.Verify(options); err != nil {
		return fmt.Errorf("its certificate is not trusted (%w); set sslrootcert to its authority's file, "+
			"or sslmode=require to encrypt without checking", err)
	}
	// libpq falls back on the common name, and PostgreSQL's manual makes such certificates.
	if name == "" || len(leaf.DNSNames)+len(leaf.IPAddresses) == 0 && leaf.Subject.CommonName == name {
		return nil
	}
	if err := leaf.VerifyHostname(name); err != nil {
		return fmt.Errorf("its certificate has another name (%w); connect by that name, or set sslmode=verify-ca", err)
	}
	return nil
}
