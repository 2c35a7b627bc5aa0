package login

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire"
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

// What is judged complete is read on a poller, where waiting for more would stop every client.
func FuzzProgress(f *testing.F) {
	for _, whole := range [][]byte{[]byte(startup(0, "user", "u")), packet(sslRequestCode, nil), appendMessage(nil, 'p', []byte("pw\x00"))} {
		for n := range len(whole) + 1 {
			f.Add(whole[:n])
		}
	}
	starved := func(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }
	f.Fuzz(func(t *testing.T, input []byte) {
		code, _, err := readPacket(bytes.NewReader(input))
		switch opening(input) {
		case complete:
			if starved(err) || code == sslRequestCode || code == gssRequestCode || startsProxyHeader(input[0]) {
				t.Errorf("the opening needs more: code %d, %v", code, err)
			}
		case partial:
			if !starved(err) {
				t.Error("it would wait for an opening that has come")
			}
		case negotiating:
		}
		_, _, err = wire.ReadMessage(bytes.NewReader(input), maxLoginMessage)
		if waits := starved(err) && (len(input) == 0 || input[0] == 'p'); waits != (answering(input) == partial) {
			t.Errorf("the answer is judged %d, but reading gives %v", answering(input), err)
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
