package login

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
)

func FuzzStartup(f *testing.F) {
	f.Add([]byte(startup(2, "user", "u", "options", `-c a=b\ c project=p --x=y -S 1 -e`, "_pq_.x", "", "replication", "t")))
	f.Fuzz(func(t *testing.T, input []byte) {
		version, body, err := readPacket(bytes.NewReader(input))
		var c Client
		if err != nil || c.parseStartup(version, body) != nil {
			return
		}
		_, _ = c.Settings()
		if c.User == "" || c.Database == "" || c.Minor > protocolMinor {
			t.Errorf("accepted %+v", c)
		}
	})
}

func FuzzOptions(f *testing.F) {
	f.Add(`-c project=p -c a=b\ c endpoint=e \`)
	f.Fuzz(func(t *testing.T, options string) {
		_, rest := takeProject(options)
		_, _ = parseOptions(rest)
		words := slices.DeleteFunc(splitOptions(options), func(word string) bool { return word == "" })
		if again := splitOptions(joinOptions(words)); !slices.Equal(words, again) {
			t.Errorf("%q became %q", words, again)
		}
	})
}

func FuzzProxyHeader(f *testing.F) {
	f.Add("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n")
	f.Add(proxyV2Signature + "\x21\x11\x00\x0c\xc0\x00\x02\x07\x00\x00\x00\x00\x00\x01\x00\x02")
	f.Fuzz(func(t *testing.T, input string) {
		source, err := readProxyHeader(bufio.NewReader(strings.NewReader(input)))
		if err == nil && (source.Addr().Is4In6() || source.Addr().Zone() != "") {
			t.Errorf("%s would slip past an allowlist", source)
		}
	})
}

func FuzzCancelKey(f *testing.F) {
	f.Add(NewCancelKey(2).body())
	f.Fuzz(func(t *testing.T, body []byte) {
		if key, ok := ParseCancelKey(body); ok && !bytes.Equal(key.Request()[8:], body) {
			t.Errorf("read %v", key)
		}
	})
}

func FuzzSCRAMVerifier(f *testing.F) {
	f.Add("SCRAM-SHA-256$1:c2FsdA==$a:b", scramPlain, "n,,n=,r=abc", "c=biws,r=NONCE,p="+encode64(make([]byte, 32)))
	f.Fuzz(func(t *testing.T, verifier, mechanism, first, final string) {
		v := scramVerifier{endPoint: []byte("hash")}
		v.parse(verifier)
		v.mock()
		_, _ = v.first([]byte(first))
		initial := append(binary.BigEndian.AppendUint32([]byte(mechanism+"\x00"), uint32(len(first))), first...)
		if _, err := v.first(initial); err != nil {
			return
		}
		if _, _, err := v.final(strings.Replace(final, "NONCE", v.nonce, 1)); err == nil {
			t.Error("logged in without a password")
		}
	})
}

func FuzzServerGreeting(f *testing.F) {
	f.Add(byte('R'), "\x00\x00\x00\x0br=NONCEx,s=c2FsdA==,i=1", "\x00\x00\x00\x0cv=AAAA")
	f.Add(byte('S'), "a\x00b\x00", "")
	f.Fuzz(func(t *testing.T, kind byte, second, third string) {
		s := Server{Status: map[string]string{}}
		a := authenticator{scram: scramProver{credential: Credential{ClientKey: randomBytes(32), ServerKey: randomBytes(32)}}}
		for _, body := range []string{"\x00\x00\x00\x0a" + scramPlain + "\x00\x00", second, third, "\x00\x00\x00\x00"} {
			if _, err := s.greet(&a, kind, []byte(strings.Replace(body, "NONCE", a.scram.nonce, 1))); err != nil && kind == 'R' {
				return
			}
		}
		if a.done {
			t.Error("trusted a server that does not know the password")
		}
	})
}
