package upstream

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// lastOctet says to which loopback address every name resolves in these tests.
var lastOctet atomic.Uint32

func init() {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go answerDNS(server)
		return client, nil
	}}
}

// answerDNS answers one question, framed as over TCP.
func answerDNS(c net.Conn) {
	defer c.Close()
	var length uint16
	if binary.Read(c, binary.BigEndian, &length) != nil {
		return
	}
	query := make([]byte, length)
	if _, err := io.ReadFull(c, query); err != nil {
		return
	}
	const header, typeA = 12, 1
	end := header + slices.Index(query[header:], 0) + 5
	reply := slices.Concat(query[:2], []byte{0x85, 0x80, 0, 1, 0, 0, 0, 0, 0, 0}, query[header:end])
	if binary.BigEndian.Uint16(query[end-4:]) == typeA {
		reply[7] = 1
		reply = append(reply, 0xc0, header, 0, typeA, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, byte(lastOctet.Load()))
	}
	_, _ = c.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
}

func TestANameThatMovesIsFollowed(t *testing.T) {
	pg := localpg.Private(t, localpg.Options{Settings: map[string]string{"listen_addresses": "127.0.0.1,127.0.0.2"}})
	for name, interval := range map[string]time.Duration{"by a check": 20 * time.Millisecond, "by a dial": 0} {
		t.Run(name, func(t *testing.T) {
			lastOctet.Store(1)
			f := newFixture(t, pg, func(o *Options) {
				o.Config.Upstream = target(t, fmt.Sprintf("postgres://db.pgbeamd.test:%d/?sslmode=disable", pg.Port))
				o.Config.Health.Interval = interval
			})
			old := f.borrow()
			if lastOctet.Store(2); interval == 0 {
				f.borrow()
			}
			eventually(t, "the old server to be wanted back", old.Contended)
			f.value(old, "SELECT 1")
			old.Release()
			if got := f.value(f.borrow(), "SELECT inet_server_addr()"); got != "127.0.0.2" {
				t.Fatalf("the server is at %s", got)
			}
		})
	}
}
