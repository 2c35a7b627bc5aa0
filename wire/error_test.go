package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

const serverError = "SFEHLER\x00VERROR\x00C23505\x00Mduplicate key\x00DKey (id)=(1)\x00Hretry\x00P7\x00" +
	"Win f()\x00nt_pkey\x00Fnbtinsert.c\x00L666\x00\x00"

func TestParsedErrorKeepsEveryField(t *testing.T) {
	e, err := ParseError([]byte(serverError))
	if err != nil {
		t.Fatal(err)
	}
	if e.Severity != SeverityError || e.Position != 7 || e.Field('n') != "t_pkey" || e.Field('x') != "" {
		t.Errorf("parsed %+v", *e)
	}
	if got := string(e.Append(nil)[5:]); got != serverError {
		t.Errorf("encoded %q", got)
	}
	if got := string(e.Fatal().Append(nil)[5:]); !strings.HasPrefix(got, "SFATAL\x00VFATAL\x00") || e.IsFatal() {
		t.Errorf("Fatal encoded %q and left %s", got, e.Severity)
	}
}

func TestTextCannotForgeAField(t *testing.T) {
	e, err := ParseError(Errorf("XX000", "a\x00C00000").Append(nil)[5:])
	if err != nil || e.Code != "XX000" {
		t.Errorf("got %v, %v", e, err)
	}
}

func TestWarningIsANotice(t *testing.T) {
	if kind := (&Error{Severity: SeverityWarning}).Append(nil)[0]; kind != 'N' {
		t.Errorf("encoded as %q", kind)
	}
}

func TestAsError(t *testing.T) {
	ours := RateLimited()
	if got := AsError(fmt.Errorf("wrapped: %w", ours)); got != ours { // the very same
		t.Errorf("got %v", got)
	}
	got := AsError(io.EOF)
	if got.Code != "08006" || got.Message != "upstream unavailable: EOF" || !errors.Is(got, io.EOF) {
		t.Errorf("got %v", got)
	}
	if again := Unavailable(got); again.Message != got.Message {
		t.Errorf("wrapped twice: %v", again)
	}
}

func TestPublishedTexts(t *testing.T) {
	for want, e := range map[string]*Error{
		`FATAL 08004 project not found for hostname "a.b"`:                       ProjectNotFoundForHostname("a.b"),
		`FATAL 08004 project not found for database "x"`:                         ProjectNotFoundForDatabase("x"),
		`FATAL 08004 connection rejected: IP address not in project allowlist`:   NotInAllowlist(),
		`FATAL 08004 too many authentication attempts`:                           TooManyAuthAttempts(),
		`FATAL 08006 upstream unavailable (circuit breaker open)`:                BreakerOpen(),
		`FATAL 53300 too many connections for project`:                           TooManyClients(),
		`ERROR 53300 too many connections for project: queue timed out after 1s`: QueueTimeout(time.Second),
		`ERROR 53400 query rate limit exceeded`:                                  RateLimited(),
		`ERROR 22023 invalid value for parameter "pgbeam.cache": "x"`:            InvalidParameter("pgbeam.cache", "x"),
		`ERROR 54000 SQL text exceeds the limit of 64 MiB`:                       LimitExceeded("SQL text", "64 MiB"),
	} {
		if got := e.Severity + " " + e.Code + " " + e.Message; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzParseError(f *testing.F) {
	f.Add([]byte(serverError))
	f.Add([]byte("P-1\x00\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		e, err := ParseError(body)
		if err != nil {
			return
		}
		encoded := e.Append(nil)
		again, err := ParseError(encoded[5:])
		if err != nil || !bytes.Equal(again.Append(nil), encoded) {
			t.Errorf("%q does not survive a round trip: %v", encoded, err)
		}
	})
}
