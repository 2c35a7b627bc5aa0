//go:build !race

package session

import (
	"bytes"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire"
)

func TestQueriesAllocateNothing(t *testing.T) {
	sql, name := []byte("SELECT v FROM t WHERE id = 1"), []byte("s")
	run := func(statement []byte) []byte {
		request := wire.AppendTarget(wire.Bind{Statement: statement}.Append(nil, 0), 'D', 'P', nil)
		return wire.AppendHeader(wire.AppendExecute(request, nil), 'S', 0)
	}
	for _, cached := range []bool{false, true} {
		c := newHost(t, newDatabase(t), cached).connect()
		c.do(wire.AppendHeader(wire.Parse{Name: name, SQL: sql}.Append(nil), 'S', 0))
		for protocol, request := range map[string][]byte{
			"simple":   wire.AppendQueryBytes(nil, sql),
			"extended": append(wire.Parse{SQL: sql}.Append(nil), run(nil)...),
			"prepared": run(name),
			"write":    wire.AppendQuery(nil, "UPDATE t SET v = 'a'"),
		} {
			if reply := c.do(request); !bytes.Contains(reply, []byte(" 1\x00")) {
				t.Fatalf("%s: %q", protocol, reply)
			}
			if n := testing.AllocsPerRun(500, func() { c.do(request) }); n != 0 {
				t.Errorf("%s, cached = %v: %v allocations", protocol, cached, n)
			}
		}
	}
}
