package wire_test

import (
	"bytes"
	"testing"

	"github.com/jackc/pgproto3/v2"

	"github.com/pgbeamd/pgbeamd/wire"
)

// However the input is cut into reads, taking messages and passing their tails must
// give back the same bytes.
func FuzzInbox(f *testing.F) {
	f.Add(wire.AppendQuery(wire.AppendQuery(nil, "SELECT 1"), string(make([]byte, 9000))), uint16(7))
	f.Add([]byte("Q\xff\xff\xff\xff"), uint16(1))
	f.Fuzz(func(t *testing.T, input []byte, step uint16) {
		var in wire.Inbox
		var got []byte
		for rest := input; len(rest) > 0; {
			_, _ = in.Fill(func(p []byte) (int, error) {
				n := copy(p[:min(len(p), int(step)+1)], rest)
				rest = rest[n:]
				return n, nil
			})
			for got = append(got, in.Pass()...); !in.Passing(); {
				frame, _, ok := wire.NextFrame(in.Bytes())
				if !ok || frame.Size < 0 {
					break
				}
				got = append(got, in.Take(frame)...)
			}
		}
		if got = append(got, in.Bytes()...); !bytes.Equal(got, input) {
			t.Fatalf("got %q, want %q", got, input)
		}
	})
}

func TestClaimedLengthAllocatesNothing(t *testing.T) {
	var in wire.Inbox
	room := 0
	for _, chunk := range []string{"Q\x3f\x00\x00\x00", "SELECT"} {
		_, _ = in.Fill(func(p []byte) (int, error) { room = len(p); return copy(p, chunk), nil })
	}
	if frame, _, _ := wire.NextFrame(in.Bytes()); frame.Whole() || room > 8<<10 {
		t.Fatalf("whole = %v with room for %d bytes", frame.Whole(), room)
	}
}

func TestALargeMessageLeavesLittleBehind(t *testing.T) {
	const size = 16 << 20
	var in wire.Inbox
	input, allocated := bytes.NewReader(wire.AppendMessage(nil, 'Q', make([]byte, size))), 0
	for input.Len() > 0 {
		before := cap(in.Bytes())
		_, _ = in.Fill(input.Read)
		if after := cap(in.Bytes()); after != before {
			allocated += after
		}
	}
	if frame, _, _ := wire.NextFrame(in.Bytes()); !frame.Whole() || allocated > size*5/4 {
		t.Fatalf("whole = %v after %d bytes were allocated", frame.Whole(), allocated)
	}
}

// What a view accepts must encode to the same message again.
func FuzzViews(f *testing.F) {
	f.Add([]byte("s\x00SELECT $1\x00\x00\x01\x00\x00\x00\x17"))
	f.Add([]byte("p\x00s\x00\x00\x00\x00\x02\xff\xff\xff\xff\x00\x00\x00\x01x\x00\x00"))
	f.Add([]byte("Sname\x00"))
	f.Add([]byte("p\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		same := func(message []byte) {
			if !bytes.Equal(message, wire.AppendMessage(nil, message[0], body)) {
				t.Fatalf("%q came back as %q", body, message)
			}
		}
		if sql, ok := wire.ViewQuery(body); ok {
			same(wire.AppendQueryBytes(nil, sql))
		}
		if p, ok := wire.ViewParse(body); ok {
			same(p.Append(nil))
		}
		if kind, name, ok := wire.ViewTarget(body); ok {
			same(wire.AppendTarget(nil, 'D', kind, name))
		}
		if portal, _, ok := wire.ViewExecute(body); ok && !bytes.HasPrefix(body, portal) {
			t.Fatalf("portal %q is not from %q", portal, body)
		}
		if b, ok := wire.ViewBind(body); ok {
			same(b.Append(nil, 0))
			for _, value := range b.Values {
				if !bytes.Contains(b.Tail, value) {
					t.Fatalf("value %q is not from %q", value, body)
				}
			}
		}
	})
}

func TestBindValuesSkipNulls(t *testing.T) {
	message, err := (&pgproto3.Bind{ParameterFormatCodes: []int16{0, 1, 0}, Parameters: [][]byte{[]byte("a"), nil, {}}}).Encode(nil)
	if err != nil {
		t.Fatal(err)
	}
	b, _ := wire.ViewBind(message[wire.HeaderSize:])
	got := map[int]string{}
	for n, value := range b.Values {
		got[n] = string(value)
	}
	if empty, ok := got[3]; len(got) != 2 || got[1] != "a" || !ok || empty != "" {
		t.Fatalf("got %v", got)
	}
}
