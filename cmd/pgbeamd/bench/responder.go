package main

import (
	"net"
	"slices"
	"sync"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// startResponder serves one fixed row to every query, from this process and on
// pgbeamd's own sockets. No cache can be faster.
func (l *lab) startResponder() target {
	plain, err := new(net.ListenConfig).Listen(l.ctx, "tcp", "127.0.0.1:0")
	l.check(err)
	listener, err := socket.Listen(plain)
	l.check(err)
	l.Cleanup(func() { _ = listener.Close() })
	go func() {
		_ = listener.Serve(func(conn *socket.Conn) func() { // until it is closed
			go l.respond(conn)
			return nil
		})
	}()
	return target{name: "responder", addr: listener.Addr().String()}
}

func (l *lab) respond(conn *socket.Conn) {
	client, err := login.Accept(l.ctx, conn, login.Options{})
	if err != nil {
		return
	}
	status := map[string]string{"server_version": "15.0", "client_encoding": "UTF8", "standard_conforming_strings": "on"}
	if client.Welcome(login.Introduce(status, nil), login.NewCancelKey(client.Minor)) != nil {
		_ = conn.Close()
		return
	}
	conn.Attach(&responder{conn: conn})
}

// fixedReplies answers each kind of request.
var fixedReplies = func() (replies [256][]byte) {
	replies['P'] = wire.AppendHeader(nil, '1', 0)
	replies['B'] = wire.AppendHeader(nil, '2', 0)
	replies['D'] = wire.AppendRowDescription(nil, "abalance")
	replies['E'] = wire.AppendCommandComplete(wire.AppendDataRow(nil, "0"), "SELECT 1")
	replies['S'] = wire.AppendReadyForQuery(nil, 'I')
	replies['Q'] = slices.Concat(replies['D'], replies['E'], replies['S'])
	return replies
}()

// responder is the socket.Owner of one client.
type responder struct {
	conn *socket.Conn
	busy sync.Mutex // Attach and the poller may overlap
	in   wire.Inbox
	out  []byte
}

func (r *responder) Ready() {
	if !r.busy.TryLock() {
		r.conn.Later(r)
		return
	}
	defer r.busy.Unlock()
	for {
		n, err := r.in.Fill(r.conn.Recv)
		if err == nil {
			err = r.conn.Send(r.answer())
		}
		if err != nil {
			_ = r.conn.Close()
		}
		if n == 0 {
			return
		}
	}
}

func (r *responder) answer() []byte {
	r.out = r.out[:0]
	for f, _, ok := wire.NextFrame(r.in.Bytes()); ok && f.Whole(); f, _, ok = wire.NextFrame(r.in.Bytes()) {
		r.in.Take(f)
		r.out = append(r.out, fixedReplies[f.Kind]...)
	}
	return r.out
}
