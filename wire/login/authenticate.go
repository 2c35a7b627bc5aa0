package login

import (
	"crypto/md5" // PostgreSQL's md5 method
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/pgbeamd/pgbeamd/wire"
)

// authenticator answers a server's Authentication messages. It does no I/O.
type authenticator struct {
	scram       scramProver
	needBinding bool

	asked, done bool
}

// answer returns the body of the reply to one message, or nil if none is due.
func (a *authenticator) answer(body []byte) ([]byte, error) {
	if len(body) < 4 || a.done {
		return nil, errors.New("it sent a malformed Authentication message")
	}
	request, data := binary.BigEndian.Uint32(body), string(body[4:])
	switch request {
	case authOK:
		return nil, a.finish()
	case authSASLContinue:
		return a.scram.prove(data)
	case authSASLFinal:
		return nil, a.scram.verify(data)
	}
	if a.asked {
		return nil, errors.New("it asked for authentication twice")
	}
	a.asked = true
	switch request {
	case authSASL:
		reply, err := a.scram.first(data)
		if err == nil && a.needBinding && !a.scram.bound() {
			return nil, errNoBinding
		}
		return reply, err
	case authCleartext, authMD5:
		return a.password(request, data)
	default:
		return nil, unsupportedAuthentication(fmt.Sprintf("authentication of type %d", request))
	}
}

var errNoBinding = errors.New("it offers no channel binding; use TLS and SCRAM, or remove channel_binding=require")

func (a *authenticator) password(request uint32, salt string) ([]byte, error) {
	c := a.scram.credential
	switch {
	case a.needBinding:
		return nil, errNoBinding
	case c.ClientKey != nil:
		return nil, wire.Errorf(wire.CodeInvalidAuthorization, `the upstream does not offer SCRAM to user "%s"`, c.User).Fatal().
			WithHint(`Use scram-sha-256 in pg_hba.conf, or set auth = "forward".`)
	case request == authMD5:
		return []byte("md5" + md5Hex(md5Hex(c.Password+c.User)+salt) + "\x00"), nil
	default:
		return []byte(c.Password + "\x00"), nil
	}
}

func (a *authenticator) finish() error {
	switch {
	case a.scram.nonce != "" && !a.scram.verified:
		return errors.New("it ended SCRAM without proving that it knows the password")
	case a.needBinding && !a.scram.bound():
		return errNoBinding
	}
	a.done = true
	return nil
}

func md5Hex(text string) string {
	sum := md5.Sum([]byte(text)) // PostgreSQL's md5 method
	return hex.EncodeToString(sum[:])
}

// unsupportedAuthentication is a refusal and no outage: other users may have other rules.
func unsupportedAuthentication(method string) error {
	return wire.Errorf(wire.CodeInvalidAuthorization, "the upstream asks for %s, which pgbeamd cannot forward", method).Fatal().
		WithHint(`Use scram-sha-256, md5 or password in pg_hba.conf, or set pool_mode = "bridge".`)
}
