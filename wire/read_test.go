package wire

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
)

func TestReadMessageTakesOneMessage(t *testing.T) {
	long := strings.Repeat("x", 5*readStep)
	r := bytes.NewReader(AppendTerminate(AppendQuery(nil, long)))
	kind, body, err := ReadMessage(r, 1<<20)
	if err != nil || kind != 'Q' || string(body) != long+"\x00" || r.Len() != 5 {
		t.Errorf("got %q with %d bytes and %d left: %v", kind, len(body), r.Len(), err)
	}
}

func TestReadMessageChecksLengths(t *testing.T) {
	for _, header := range []string{"Q\x00\x00\x00\x03", "Q\xff\xff\xff\xff", "Q\x00\x00\x00\x0f"} {
		if _, _, err := ReadMessage(strings.NewReader(header), 10); AsError(err).Code != CodeProtocolViolation {
			t.Errorf("%q: %v", header, err)
		}
	}
	if _, _, err := ReadMessage(strings.NewReader("Q\x00\x00\x00\x08"), 10); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("truncated: %v", err)
	}
}

func TestParseDataRowTellsNullFromEmpty(t *testing.T) {
	row, err := ParseDataRow([]byte("\x00\x02\xff\xff\xff\xff\x00\x00\x00\x00"))
	if err != nil || row[0] != nil || row[1] == nil {
		t.Errorf("got %#v, %v", row, err)
	}
	if row, _ := ParseDataRow(AppendDataRow(nil, "")[5:]); row[0] == nil {
		t.Error("an empty value was encoded as NULL")
	}
}

func FuzzReadMessage(f *testing.F) {
	f.Add(AppendQuery(nil, "SELECT 1"))
	f.Fuzz(func(t *testing.T, input []byte) {
		kind, body, err := ReadMessage(bytes.NewReader(input), 100)
		if err == nil && (kind != input[0] || len(body) > 100 || !bytes.HasPrefix(input[5:], body)) {
			t.Errorf("read %q %q", kind, body)
		}
	})
}

func FuzzParseDataRow(f *testing.F) {
	f.Add(AppendDataRow(nil, "a", "")[5:])
	f.Fuzz(func(t *testing.T, body []byte) {
		if row, err := ParseDataRow(body); err == nil && 2+4*len(row)+len(bytes.Join(row, nil)) != len(body) {
			t.Errorf("%q does not account for every byte", row)
		}
	})
}

func FuzzParseParameterStatus(f *testing.F) {
	f.Add([]byte("TimeZone\x00UTC\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		name, value, err := ParseParameterStatus(body)
		if err == nil && !bytes.Equal(AppendParameterStatus(nil, string(name), string(value))[5:], body) {
			t.Errorf("read %q = %q", name, value)
		}
	})
}
