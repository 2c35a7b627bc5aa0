package session

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// Bridge is a client with a connection of its own, on which its startup packet has
// been sent.
type Bridge struct {
	Client, Server *socket.Conn
	Info           api.Client
	Key            func(login.CancelKey) // is told PostgreSQL's cancel key as it passes
	Closed         func()                // called once, when the bridge has ended
	Project        *Project
}

// SpawnBridge starts a session that only copies bytes.
func SpawnBridge(ctx actor.SpawnerContext, b Bridge) Session {
	pid := ctx.Spawn(mailbox.Inline(func() actor.Actor { return &bridge{Bridge: b, greeting: new(wire.Inbox)} }, b.Project.Log))
	return Session{mailbox.To(ctx.ActorSystem(), pid)}
}

type bridge struct {
	Bridge
	self     mailbox.Ref
	ready    mailbox.Signal
	greeting *wire.Inbox // nil once the login is over
	life     life
	// status is that of the ReadyForQuery with which the server's bytes last ended,
	// or 0 if they ended otherwise or the client has spoken since.
	status byte
	active time.Duration
	timer  *time.Timer
}

const maxGreeting = 64 << 10

var chunks = sync.Pool{New: func() any { return new([64 << 10]byte) }}

func (b *bridge) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		b.self = mailbox.Self(ctx)
		b.ready.Init(b.self)
		b.Client.Attach(&b.ready)
		b.Server.Attach(&b.ready)
		b.checkIdle()
	case *mailbox.Signal:
		b.turn()
	case alarm:
		b.checkIdle()
	case drainRequest:
		b.life = max(b.life, draining)
		b.turn()
	case killRequest:
		b.end(m.err)
	case *actor.Stopping:
		b.end(wire.AdminShutdown())
	case *cancelRequest:
		m.done <- struct{}{}
	case infoRequest:
		info := b.Info
		info.State = "bridged"
		m.reply <- info
	}
}

func (b *bridge) turn() {
	chunk, _ := chunks.Get().(*[64 << 10]byte)
	defer chunks.Put(chunk)
	for range roundsInTurn {
		up := b.copy(b.Client, b.Server, chunk[:])
		down := b.fromServer(chunk[:])
		if b.life == draining && b.status == 'I' {
			b.end(wire.AdminShutdown())
		}
		if !up && !down || b.life == ended {
			return
		}
	}
	b.Client.Later(&b.ready)
}

// passed notes how some bytes ended, which is all that a bridge knows of them.
func (b *bridge) passed(data []byte, to *socket.Conn) {
	const readyForQuery = "Z\x00\x00\x00\x05"
	b.active, b.status = clock(), 0
	if last := len(data) - 1; to == b.Client && bytes.HasSuffix(data[:last], []byte(readyForQuery)) {
		b.status = data[last]
	}
}

func (b *bridge) checkIdle() {
	limit := b.Project.Config.Load().ClientIdleTimeout
	left := b.active + limit - clock()
	switch {
	case limit == 0 || b.life == ended:
	case b.status == 0:
		b.timer = b.self.After(limit, alarm{})
	case left > 0:
		b.timer = b.self.After(left, alarm{})
	default:
		b.end(idleTimedOut(limit))
	}
}

func (b *bridge) copy(from, to *socket.Conn, chunk []byte) (moved bool) {
	err := to.Flush()
	if err == nil && to.Unsent() >= maxUnsent {
		return false
	}
	n := 0
	if err == nil {
		n, err = from.Recv(chunk)
	}
	if n > 0 {
		b.passed(chunk[:n], to)
		err = to.Send(chunk[:n])
	}
	if err != nil {
		b.end(nil)
	}
	return n > 0
}

// fromServer copies the server's bytes, and reads along until the login is over.
func (b *bridge) fromServer(chunk []byte) (moved bool) {
	in := b.greeting
	if in == nil {
		return b.copy(b.Server, b.Client, chunk)
	}
	n, err := in.Fill(b.Server.Recv)
	out := chunk[:0]
	for {
		f, _, ok := wire.NextFrame(in.Bytes())
		if ok && (f.Kind == 'Z' || f.Size < 0 || f.Size > maxGreeting) {
			out, b.greeting = append(out, in.Bytes()...), nil
		}
		if b.greeting == nil || !ok || !f.Whole() {
			break
		}
		out = wire.AppendMessage(out, f.Kind, b.readAlong(f))
		in.Take(f)
	}
	if len(out) > 0 {
		b.passed(out, b.Client)
	}
	if cmp.Or(b.Client.Flush(), b.Client.Send(out), err) != nil {
		b.end(nil)
	}
	return n > 0
}

// readAlong returns the body of a login message as the client should see it.
func (b *bridge) readAlong(f wire.Frame) []byte {
	const saslRequest = 10
	switch {
	case f.Size < 4:
	case f.Kind == 'K':
		b.Key(login.CancelKey{PID: binary.BigEndian.Uint32(f.Body), Secret: bytes.Clone(f.Body[4:])})
	case f.Kind == 'R' && binary.BigEndian.Uint32(f.Body) == saslRequest && !b.Info.TLS:
		// libpq hangs up if it is offered channel binding where it has no channel.
		return bytes.Replace(f.Body, []byte("SCRAM-SHA-256-PLUS\x00"), nil, 1)
	}
	return f.Body
}

// end closes both sides. The client is told why if it is between two messages.
func (b *bridge) end(why *wire.Error) {
	if b.life == ended {
		return
	}
	if b.life = ended; b.timer != nil {
		b.timer.Stop()
	}
	if why != nil && b.status != 0 {
		_, _ = b.Client.Send(why.Fatal().Append(nil)), b.Server.Send(wire.AppendTerminate(nil))
	}
	_, _ = b.Client.Close(), b.Server.Close() // there is nobody left to tell
	b.Closed()
	b.self.Stop()
}
