package login

import (
	"crypto/hmac"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"
	"strings"
)

// scramProver is the client's half of one SCRAM exchange.
type scramProver struct {
	credential Credential
	endPoint   []byte // nil if we cannot bind to the channel

	header    string
	nonce     string
	signature []byte // what the server must show, once we have sent our proof
	verified  bool
}

// first picks from the server's mechanisms, and returns the body of a
// SASLInitialResponse.
func (p *scramProver) first(offer string) ([]byte, error) {
	mechanisms := strings.Split(offer, "\x00")
	mechanism := scramPlain
	switch {
	case p.endPoint != nil && slices.Contains(mechanisms, scramPlus):
		mechanism, p.header = scramPlus, headerBound
	case !slices.Contains(mechanisms, scramPlain):
		return nil, unsupportedAuthentication("a SASL mechanism other than SCRAM-SHA-256")
	case p.endPoint != nil:
		p.header = headerNotOffered
	default:
		p.header = headerUnbound
	}
	p.nonce = newNonce()
	message := p.header + p.bare()
	body := binary.BigEndian.AppendUint32([]byte(mechanism+"\x00"), uint32(len(message)))
	return append(body, message...), nil
}

// bare names no user: PostgreSQL takes the one in the startup packet.
func (p *scramProver) bare() string { return "n=,r=" + p.nonce }

func (p *scramProver) bound() bool { return p.header == headerBound }

var errBadSCRAM = errors.New("it sent a malformed SCRAM message")

// prove answers the server's first message.
func (p *scramProver) prove(serverFirst string) ([]byte, error) {
	values, ok := attributes(serverFirst, "rsi")
	if !ok || p.nonce == "" || p.signature != nil || !strings.HasPrefix(values[0], p.nonce) {
		return nil, errBadSCRAM
	}
	salt, ok := decode64(values[1])
	iterations, _ := strconv.Atoi(values[2])
	if !ok || iterations < 1 || iterations > maxIterations {
		return nil, errBadSCRAM
	}
	clientKey, serverKey := p.credential.ClientKey, p.credential.ServerKey
	if clientKey == nil {
		salted, err := saltPassword(p.credential.Password, salt, iterations)
		if err != nil {
			return nil, err
		}
		clientKey, serverKey = mac(salted, "Client Key"), mac(salted, "Server Key")
	}
	binding := []byte(p.header)
	if p.bound() {
		binding = append(binding, p.endPoint...)
	}
	signed := "c=" + encode64(binding) + ",r=" + values[0]
	transcript := p.bare() + "," + serverFirst + "," + signed
	p.signature = mac(serverKey, transcript)
	return []byte(signed + ",p=" + encode64(xor(clientKey, mac(digest(clientKey), transcript)))), nil
}

// verify checks that the server knows the password too.
func (p *scramProver) verify(serverFinal string) error {
	values, ok := attributes(serverFinal, "v")
	if !ok || p.signature == nil {
		return errBadSCRAM
	}
	if signature, _ := decode64(values[0]); !hmac.Equal(signature, p.signature) {
		return errors.New("its SCRAM signature is wrong")
	}
	p.verified = true
	return nil
}
