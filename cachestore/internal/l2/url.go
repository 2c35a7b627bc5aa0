package l2

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/valkey-io/valkey-go"
)

var urlParameters = []string{
	"addr", "ca_file", "db", "dial_timeout", "master_set", "protocol",
	"sentinel_password", "sentinel_username", "skip_verify",
}

// ParseURL reads valkey-go's URL forms, and also a comma-separated list of
// hosts, a CA file and the sentinels' own credentials. Its errors never hold
// a password.
func ParseURL(raw string) (valkey.ClientOption, error) {
	raw, moreHosts := splitHosts(raw)
	u, err := url.Parse(raw)
	if err != nil || u.Opaque != "" || u.Scheme == "" {
		return valkey.ClientOption{}, errors.New("not a URL such as redis://host:6379")
	}
	query := u.Query()
	for name := range query {
		if !slices.Contains(urlParameters, name) {
			return valkey.ClientOption{}, fmt.Errorf("unknown parameter %q; the parameters are %s", name, strings.Join(urlParameters, ", "))
		}
	}
	query["addr"] = append(moreHosts, query["addr"]...)
	u.RawQuery = query.Encode()

	o, err := valkey.ParseURL(u.String())
	if err != nil {
		return valkey.ClientOption{}, err
	}
	if file := query.Get("ca_file"); file != "" {
		if o.TLSConfig == nil {
			return valkey.ClientOption{}, errors.New("ca_file needs the rediss:// scheme")
		}
		if o.TLSConfig.RootCAs, err = readRoots(file); err != nil {
			return valkey.ClientOption{}, err
		}
	}
	o.Sentinel.Username, o.Sentinel.Password = query.Get("sentinel_username"), query.Get("sentinel_password")
	o.Sentinel.TLSConfig = o.TLSConfig
	tune(&o)
	return o, nil
}

// tune makes every call fail fast: the database can always answer instead.
func tune(o *valkey.ClientOption) {
	o.DisableRetry, o.DisableCache, o.AlwaysPipelining = true, true, true
	o.PipelineMultiplex = -1 // one connection to each server
	o.ReadBufferEachConn, o.WriteBufferEachConn = 64<<10, 64<<10
	o.ConnWriteTimeout = silenceLimit
	o.ClientName = "pgbeamd"
	if o.Dialer.Timeout == 0 {
		o.Dialer.Timeout = silenceLimit
	}
	o.Sentinel.Dialer = o.Dialer
}

// splitHosts leaves the first host in the URL and returns the others.
func splitHosts(raw string) (string, []string) {
	scheme, rest, ok := strings.Cut(raw, "://")
	if !ok {
		return raw, nil
	}
	end := strings.IndexAny(rest+"/", "/?")
	start := strings.LastIndexByte(rest[:end], '@') + 1
	hosts := strings.Split(rest[start:end], ",")
	return scheme + "://" + rest[:start] + hosts[0] + rest[end:], hosts[1:]
}

func readRoots(file string) (*x509.CertPool, error) {
	pem, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("ca_file: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("ca_file: no certificate in %s", file)
	}
	return roots, nil
}
