package serverless

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgbeamd/pgbeamd/wire"
)

func FuzzPayload(f *testing.F) {
	f.Add([]byte(`{"query":"SELECT $1","params":[[1,null,"a\"",{"b":[]}]]}`))
	f.Add([]byte(`{"queries":[{"query":"","arrayMode":true}]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		p, err := parsePayload(body)
		if err != nil {
			return
		}
		for _, s := range p.statements {
			r := bytes.NewReader(s.messages)
			for _, want := range []byte("PBDE") {
				if kind, _, err := wire.ReadMessage(r, len(s.messages)); kind != want {
					t.Fatalf("message %q, %v; want %q", kind, err, want)
				}
			}
			if _, err := r.ReadByte(); !errors.Is(err, io.EOF) {
				t.Fatal("bytes follow Execute")
			}
		}
	})
}

func FuzzHeaders(f *testing.F) {
	f.Add("postgres://u:p@h:1/d?options=-c+a%3Db", "Serializable")
	f.Fuzz(func(t *testing.T, connection, isolation string) {
		h, err := parseHeaders(http.Header{headerConnection: {connection}, headerIsolation: {isolation}})
		if err == nil && (h.credential.User == "" || len(h.begin) > len("BEGIN ISOLATION LEVEL READ UNCOMMITTED")) {
			t.Fatalf("accepted %+v", h)
		}
	})
}

func FuzzReply(f *testing.F) {
	f.Add(wire.AppendRowDescription(nil, "a")[5:], wire.AppendDataRow(nil, "x")[5:], []byte("SELECT 1\x00"))
	f.Fuzz(func(t *testing.T, description, row, tag []byte) {
		var r reply
		if r.add('T', description, style{}) == nil && r.add('D', row, style{}) == nil &&
			r.add('C', tag, style{}) == nil && !json.Valid(r.json) {
			t.Fatalf("not JSON: %s", r.json)
		}
	})
}

func FuzzTypedValue(f *testing.F) {
	f.Add([]byte(`[1:2]={{"a\"",NULL},{b,""}}`), uint32(pgtype.TextArrayOID))
	f.Add([]byte(`-Infinity`), uint32(pgtype.Float8OID))
	f.Fuzz(func(t *testing.T, text []byte, oid uint32) {
		if out := appendTyped(nil, text, oid); !json.Valid(out) {
			t.Fatalf("not JSON: %s", out)
		}
	})
}

func FuzzEachElement(f *testing.F) {
	f.Add([]byte(`[ ]`))
	f.Add([]byte("[ 1 ,\n\"\", \"],\\\\\", \"\\\"[\", [[], {\"}\": [2, 3]}] , null ]"))
	f.Fuzz(func(t *testing.T, array []byte) {
		var want, got []json.RawMessage
		if json.Unmarshal(array, &want) != nil || array[0] != '[' {
			return
		}
		err := eachElement(array, func(element []byte) error {
			got = append(got, element)
			return nil
		})
		if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}
