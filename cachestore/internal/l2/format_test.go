package l2

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestDamagedEntriesAreRefused(t *testing.T) {
	key, version := ID{1}, Version{2}
	entry := encodeEntry(key, version, time.Minute, []byte("rows"))
	if life, result, ok := decodeEntry(key, version, entry); !ok || life != time.Minute || string(result) != "rows" {
		t.Fatalf("read back %v, %q, %v", life, result, ok)
	}
	refused := func(why string, key ID, v Version, b []byte) {
		if _, _, ok := decodeEntry(key, v, b); ok {
			t.Errorf("accepted an entry %s", why)
		}
	}
	refused("of another key", ID{3}, version, entry)
	refused("of another version", key, Version{3}, entry)
	for i := range entry {
		refused("cut short", key, version, entry[:i])
		flipped := bytes.Clone(entry)
		flipped[i] ^= 1
		refused("with a flipped bit", key, version, flipped)
	}
}

// Nodes of different releases share L2, so a change here needs a new prefix.
func TestFormatsOfVersion1(t *testing.T) {
	for got, want := range map[string]string{
		entryKey(ID{1}): "pgbeam:1:entry:01000000000000000000000000000000",
		scopeKey(ID{2}): "pgbeam:1:scope:02000000000000000000000000000000",
		hex.EncodeToString(encodeEntry(ID{1}, Version{2}, time.Second, []byte("r"))): "0200000000000000000000000000000000000000000003e84126ae9b73cd6fb272",
		hex.EncodeToString(encodeChange(ID{1}, Change{ID{2}, []uint64{3}})):          "010000000000000000000000000000000200000000000000000000000000000000000000000000036a5bd307b498a661",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encodeEntry(ID{}, Version{}, time.Second, []byte("rows")))
	f.Add(encodeChange(ID{1}, Change{ID{2}, []uint64{3, 4}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		if life, result, ok := decodeEntry(ID{}, Version{}, b); ok && !bytes.Equal(b, encodeEntry(ID{}, Version{}, life, result)) {
			t.Error("an entry does not encode to itself")
		}
		if node, change, ok := decodeChange(b); ok && !bytes.Equal(b, encodeChange(node, change)) {
			t.Error("a change does not encode to itself")
		}
	})
}

func TestURLForms(t *testing.T) {
	o, err := ParseURL("rediss://me:p%2Cw@a:1,b,[::1]:3/2?master_set=main&sentinel_password=s&addr=d:4")
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(o.InitAddress, []string{"a:1", "b:6379", "[::1]:3", "d:4"}) || o.Username != "me" || o.Password != "p,w" ||
		o.SelectDB != 2 || o.Sentinel.MasterSet != "main" || o.Sentinel.Password != "s" || o.Sentinel.TLSConfig == nil {
		t.Errorf("parsed as %+v", o)
	}
	for url, want := range map[string]string{
		"localhost:6379":                          "not a URL",
		"redis://:secret@host:port":               "not a URL",
		"http://:secret@host":                     "scheme",
		"redis://:secret@host/first":              "database number",
		"redis://:secret@host?masterset=m":        "master_set",
		"redis://:secret@host?ca_file=ca.pem":     "rediss://",
		"rediss://:secret@host?ca_file=/no/such":  "no such file",
		"rediss://:secret@host?ca_file=format.go": "no certificate",
	} {
		if _, err := ParseURL(url); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", url, err)
		}
	}
}
