package inband

import (
	"bytes"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
)

func FuzzCommit(f *testing.F) {
	f.Add(Commit{Tables: []uint64{1, 2}, DDL: true}.Append(nil)[wire.HeaderSize:])
	f.Fuzz(func(t *testing.T, body []byte) {
		c, err := ParseCommit(body)
		if again := c.Append(nil)[wire.HeaderSize:]; err == nil && !bytes.Equal(again[1:], body[1:]) {
			t.Fatalf("%x came back as %x", body, again)
		}
	})
}

func FuzzOpening(f *testing.F) {
	values := settings.Of(map[string]string{"app.name": "not UTF-8: \xe9", "empty": ""})
	f.Add(Encode(Opening{State: State{Settings: values, Pins: pins.Temporary}, Startup: values}))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		o, err := Decode[Opening](encoded)
		if again, _ := Decode[Opening](Encode(o)); err == nil && again != o {
			t.Fatalf("%+v came back as %+v", o, again)
		}
	})
}
