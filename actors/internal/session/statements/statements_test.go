package statements

import (
	"bytes"
	"strconv"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

func numbered(i int) *Statement {
	return New([]byte("s"+strconv.Itoa(i)), []byte("SELECT "+strconv.Itoa(i)), nil)
}

func TestServerEvictsTheLeastRecentlyUsed(t *testing.T) {
	var s Server
	first, second := s.Add(numbered(0).Key(0), 1), s.Add(numbered(1).Key(0), 1)
	for i := 2; i <= maxPrepared; i++ {
		s.Find(numbered(0).Key(0))
		s.Add(numbered(i).Key(0), 1)
	}
	if strays := s.TakeStrays(); len(strays) != 1 || !bytes.Equal(strays[0], second.Name) || s.Find(numbered(0).Key(0)) != first {
		t.Fatalf("evicted %q", strays)
	}
	s.Add(numbered(-1).Key(0), maxPreparedBytes)
	if evicted := len(s.TakeStrays()); evicted != maxPrepared {
		t.Fatalf("a huge statement evicted %d", evicted)
	}
}

func TestClientLimitsAndFreesStatements(t *testing.T) {
	var c Client
	for i := range maxNamed {
		if err := c.Admit(numbered(i)); err != nil {
			t.Fatal(err)
		}
		c.Add(numbered(i))
	}
	if err := c.Admit(numbered(-1)); err == nil || err.Code != "54000" {
		t.Fatalf("got %v", err)
	}
	for s := range c.Named() {
		c.Remove(s)
	}
	if c.bytes != 0 || c.named != nil {
		t.Fatalf("%d bytes are left", c.bytes)
	}
	if c.Admit(New([]byte("big"), make([]byte, maxBytes), nil)) == nil {
		t.Fatal("too much text was admitted")
	}
}

func TestSkippedParseLeavesTheUnnamedStatement(t *testing.T) {
	var c Client
	old, skipped := New(nil, []byte("old"), nil), New(nil, []byte("skipped"), nil)
	c.Replace(old)
	c.Replace(skipped)
	c.Replaced(old)
	if c.Find(nil) != skipped {
		t.Fatal("the rest of its batch must see the new statement")
	}
	if c.NotReplaced(); c.Find(nil) != old {
		t.Fatal("the old statement is gone")
	}
}

func TestColumnsIgnoreOriginAndFormat(t *testing.T) {
	columns := func(f pgproto3.FieldDescription) uint64 {
		message, _ := (&pgproto3.RowDescription{Fields: []pgproto3.FieldDescription{f}}).Encode(nil)
		return Columns(message[5:])
	}
	base := columns(pgproto3.FieldDescription{Name: []byte("a"), DataTypeOID: 23})
	if base != columns(pgproto3.FieldDescription{Name: []byte("a"), DataTypeOID: 23, TableOID: 9, Format: 1}) {
		t.Error("a table or a format changed the result type")
	}
	if base == columns(pgproto3.FieldDescription{Name: []byte("a"), DataTypeOID: 20}) ||
		base == columns(pgproto3.FieldDescription{Name: []byte("b"), DataTypeOID: 23}) {
		t.Error("a type or a name did not")
	}
}
