package login

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/xdg-go/stringprep"
)

// SCRAM (RFC 5802 and 7677) is written out here because no library lets a
// server recover the client's key, or a client log in with one.
const (
	scramPlain = "SCRAM-SHA-256"
	scramPlus  = "SCRAM-SHA-256-PLUS"

	// The three openings of a client's first message.
	headerUnbound    = "n,," // the client cannot bind to the channel
	headerNotOffered = "y,," // it could, but saw no offer
	headerBound      = "p=tls-server-end-point,,"

	// maxIterations keeps a server from tying up a core for minutes.
	maxIterations = 10_000_000
)

func mac(key []byte, text string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

func digest(b []byte) []byte {
	sum := sha256.Sum256(b)
	return sum[:]
}

func xor(a, b []byte) []byte {
	out := make([]byte, min(len(a), len(b)))
	subtle.XORBytes(out, a, b)
	return out
}

func encode64(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

func decode64(text string) ([]byte, bool) {
	b, err := base64.StdEncoding.DecodeString(text)
	return b, err == nil && len(b) > 0
}

func newNonce() string { return encode64(randomBytes(18)) }

// attributes returns the values of a message's leading attributes, which must
// have the one-letter names given. Later ones are extensions, and ignored.
func attributes(message, names string) ([]string, bool) {
	values := strings.SplitN(message, ",", len(names)+1)
	if len(values) < len(names) {
		return nil, false
	}
	for i := range len(names) {
		var ok bool
		if values[i], ok = strings.CutPrefix(values[i], names[i:i+1]+"="); !ok {
			return nil, false
		}
	}
	return values[:len(names)], true
}

// endPoint returns a certificate's tls-server-end-point binding (RFC 5929), or
// nil if its signature names no hash.
func endPoint(c *x509.Certificate) []byte {
	switch c.SignatureAlgorithm {
	case x509.MD5WithRSA, x509.SHA1WithRSA, x509.ECDSAWithSHA1, x509.SHA256WithRSA, x509.SHA256WithRSAPSS, x509.ECDSAWithSHA256:
		return digest(c.Raw)
	case x509.SHA384WithRSA, x509.SHA384WithRSAPSS, x509.ECDSAWithSHA384:
		sum := sha512.Sum384(c.Raw)
		return sum[:]
	case x509.SHA512WithRSA, x509.SHA512WithRSAPSS, x509.ECDSAWithSHA512:
		sum := sha512.Sum512(c.Raw)
		return sum[:]
	default:
		return nil
	}
}

// processSecret keys what must be stable within this process and unguessable outside.
var processSecret = randomBytes(32)

// derivations remembers recent PBKDF2 results, since filling a pool would
// otherwise compute the same one for each server. An entry is masked with the
// password, so it logs nobody in once the password is forgotten.
var derivations [256]atomic.Pointer[derivation]

type derivation struct{ tag, masked []byte }

// saltPassword returns SCRAM's SaltedPassword.
func saltPassword(password string, salt []byte, iterations int) ([]byte, error) {
	input := mac(processSecret, fmt.Sprintf("%d,%x,%s", iterations, salt, password))
	tag, mask := mac(input, "tag"), mac(input, "mask")
	slot := &derivations[tag[0]]
	if d := slot.Load(); d != nil && hmac.Equal(d.tag, tag) {
		return xor(d.masked, mask), nil
	}
	// As in PostgreSQL, a password that SASLprep rejects is used as it is.
	if prepared, err := stringprep.SASLprep.Prepare(password); err == nil && prepared != "" && utf8.ValidString(password) {
		password = prepared
	}
	salted, err := pbkdf2.Key(sha256.New, password, salt, iterations, sha256.Size)
	if err != nil {
		return nil, fmt.Errorf("derive the SCRAM key: %w", err)
	}
	slot.Store(&derivation{tag, xor(salted, mask)})
	return salted, nil
}
