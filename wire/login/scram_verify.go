package login

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

// SCRAM authenticates the client against a verifier in the format of
// pg_authid.rolpassword, and returns the keys that log it in to PostgreSQL.
// With anything else for a verifier, such as "" for an unknown user, the client
// sees the same exchange as for a wrong password.
func (c *Client) SCRAM(ctx context.Context, verifier string) (Credential, error) {
	v := scramVerifier{user: c.User}
	if !v.parse(verifier) {
		v.mock()
	}
	offer := scramPlain + "\x00\x00"
	if c.certificate != nil && c.certificate.Leaf != nil {
		if v.endPoint = endPoint(c.certificate.Leaf); v.endPoint != nil {
			offer = scramPlus + "\x00" + offer
		}
	}
	initial, err := c.challenge(ctx, authSASL, offer)
	if err != nil {
		return Credential{}, err
	}
	serverFirst, err := v.first(initial)
	if err != nil {
		return Credential{}, err
	}
	clientFinal, err := c.challenge(ctx, authSASLContinue, serverFirst)
	if err != nil {
		return Credential{}, err
	}
	serverFinal, clientKey, err := v.final(string(clientFinal))
	if err != nil {
		return Credential{}, err
	}
	c.pending = appendAuthentication(nil, authSASLFinal, serverFinal)
	return Credential{User: c.User, ClientKey: clientKey, ServerKey: v.serverKey}, nil
}

// scramVerifier is the server's half of one SCRAM exchange.
type scramVerifier struct {
	user                 string
	iterations           int
	salt                 string // base64
	storedKey, serverKey []byte
	endPoint             []byte // nil if channel binding is not on offer

	binding    string // what the client's last message must repeat
	nonce      string
	transcript string
}

// parse reads SCRAM-SHA-256$iterations:salt$StoredKey:ServerKey.
func (v *scramVerifier) parse(verifier string) bool {
	parts := strings.FieldsFunc(verifier, func(r rune) bool { return r == '$' || r == ':' })
	if len(parts) != 5 || parts[0] != scramPlain {
		return false
	}
	v.iterations, _ = strconv.Atoi(parts[1])
	v.salt = parts[2]
	v.storedKey, _ = decode64(parts[3])
	v.serverKey, _ = decode64(parts[4])
	_, ok := decode64(v.salt)
	return ok && v.iterations > 0 && len(v.storedKey) == sha256.Size && len(v.serverKey) == sha256.Size
}

// mock makes up a verifier that no password fits. Its salt is the same at each
// attempt, as a real one is.
func (v *scramVerifier) mock() {
	v.iterations = 4096
	v.salt = encode64(mac(processSecret, "salt of "+v.user)[:16])
	v.storedKey, v.serverKey = randomBytes(sha256.Size), randomBytes(sha256.Size)
}

func malformedSCRAM() error { return wire.ProtocolViolation("malformed SCRAM message") }

// first answers the body of a SASLInitialResponse.
func (v *scramVerifier) first(initial []byte) (string, error) {
	mechanism, rest, _ := strings.Cut(string(initial), "\x00")
	bound := mechanism == scramPlus && v.endPoint != nil
	if !bound && mechanism != scramPlain {
		return "", wire.ProtocolViolation("client selected an invalid SASL authentication mechanism")
	}
	if len(rest) < 4 || int64(binary.BigEndian.Uint32([]byte(rest))) != int64(len(rest)-4) {
		return "", malformedSCRAM()
	}
	message := rest[4:]
	var header string
	switch {
	case bound && strings.HasPrefix(message, headerBound):
		header, v.binding = headerBound, headerBound+string(v.endPoint)
	case !bound && v.endPoint != nil && strings.HasPrefix(message, headerNotOffered):
		// We did offer it, so someone on the path took the offer out.
		return "", wire.Errorf(wire.CodeInvalidAuthorization, "SCRAM channel binding negotiation error").Fatal()
	case !bound && (strings.HasPrefix(message, headerUnbound) || strings.HasPrefix(message, headerNotOffered)):
		header = message[:len(headerUnbound)]
		v.binding = header
	default:
		return "", malformedSCRAM()
	}
	bare := message[len(header):]
	values, ok := attributes(bare, "nr")
	if !ok || values[1] == "" || strings.ContainsFunc(values[1], func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", malformedSCRAM()
	}
	v.nonce = values[1] + newNonce()
	reply := "r=" + v.nonce + ",s=" + v.salt + ",i=" + strconv.Itoa(v.iterations)
	v.transcript = bare + "," + reply + ","
	return reply, nil
}

// final checks the client's proof, from which it recovers the client's key.
func (v *scramVerifier) final(message string) (reply string, clientKey []byte, err error) {
	signed, encodedProof, _ := strings.Cut(message, ",p=")
	values, ok := attributes(signed, "cr")
	proof, _ := decode64(encodedProof)
	if !ok || len(proof) != sha256.Size || values[1] != v.nonce {
		return "", nil, malformedSCRAM()
	}
	if values[0] != encode64([]byte(v.binding)) {
		return "", nil, wire.Errorf(wire.CodeInvalidAuthorization, "SCRAM channel binding check failed").Fatal()
	}
	transcript := v.transcript + signed
	clientKey = xor(proof, mac(v.storedKey, transcript))
	if !hmac.Equal(digest(clientKey), v.storedKey) {
		return "", nil, wire.PasswordFailed(v.user)
	}
	return "v=" + encode64(mac(v.serverKey, transcript)), clientKey, nil
}
