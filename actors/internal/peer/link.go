package peer

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/hashicorp/yamux"
	"github.com/rs/zerolog"
	"github.com/zeebo/xxh3"
)

const (
	// A link is dead after maxSilentBeats beats in which no byte came.
	beat           = 250 * time.Millisecond
	maxSilentBeats = 6

	// window is what a stream may have under way, and so what a slow reader can
	// make a node hold. It allows 20 to 40 MB/s on a path of 100 ms.
	window = 4 << 20

	maxStreams    = 1 << 16 // on one link
	headerTimeout = 30 * time.Second
	flushTimeout  = 500 * time.Millisecond
)

// ErrLinkDown is the error of every stream and call whose link has ended.
var ErrLinkDown = errors.New("the link to the peer is down")

var errSilent = fmt.Errorf("nothing came for %v", maxSilentBeats*beat)

// Link is one connection to a peer. It is safe from any goroutine. Once it has
// ended it stays so, and a new connection is a new Link.
type Link struct {
	mesh   *Mesh
	target *target // nil if the peer dialled
	log    zerolog.Logger

	name, region, version, instance string
	seed                            uint64 // of the name, for Home
	chain                           []*x509.Certificate
	since                           time.Time

	conn    *transport
	session *yamux.Session
	ctx     context.Context // its cause is why the link ended
	end     context.CancelCauseFunc
	leaving context.Context // ends with the link, or when the peer stops serving
	leave   context.CancelFunc

	standing  atomic.Pointer[standing] // the peer's
	news      chan struct{}            // this node's may have changed
	dismissed atomic.Bool
	roundTrip atomic.Int64
}

func newLink(m *Mesh, conn *tls.Conn, peer greeting, t *target) (l *Link, err error) {
	l = &Link{
		mesh: m, target: t, log: m.options.Log.With().Str("peer", peer.Name).Logger(),
		name: peer.Name, region: peer.Region, version: peer.Version, instance: peer.Instance,
		seed: xxh3.HashString(peer.Name), chain: conn.ConnectionState().PeerCertificates, since: time.Now(),
		conn: newTransport(conn), news: make(chan struct{}, 1),
	}
	l.standing.Store(&peer.Standing)
	l.ctx, l.end = context.WithCancelCause(context.Background())
	l.leaving, l.leave = context.WithCancel(l.ctx)
	multiplex := yamux.Server
	if t != nil {
		multiplex = yamux.Client
	}
	l.session, err = multiplex(l.conn, &yamux.Config{
		AcceptBacklog:          4096,
		KeepAliveInterval:      beat, // must be set, though watch does that work
		ConnectionWriteTimeout: time.Minute,
		StreamCloseTimeout:     time.Minute,
		MaxStreamWindowSize:    window,
		LogOutput:              io.Discard,
	})
	return l, err
}

// Name returns the peer's name.
func (l *Link) Name() string { return l.name }

// Region returns the peer's region.
func (l *Link) Region() string { return l.region }

// Done is closed when the link has ended, before any of its streams says so.
func (l *Link) Done() <-chan struct{} { return l.ctx.Done() }

// RoundTrip returns the time that the latest heartbeat took, or 0 before the first.
func (l *Link) RoundTrip() time.Duration { return time.Duration(l.roundTrip.Load()) }

func (l *Link) start() {
	go l.watch()
	go l.ping()
	go l.accept()
	go l.sendStandings()
}

// close ends the link and its streams. The first cause is the one that counts.
func (l *Link) close(cause error) {
	l.end(cause)
	_ = l.conn.Close() // the session ends at its next read
}

// watch counts beats rather than time, so that a pause of this process is not
// held against the peer. Any byte is a sign of life, since a heartbeat may have
// to wait behind data.
func (l *Link) watch() {
	defer l.mesh.actor.Send(unlinked{l})
	var heard uint64
	for silent := 0; silent < maxSilentBeats; {
		select {
		case <-time.After(beat):
		case <-l.Done():
			return
		}
		if now := l.conn.received.Load(); now != heard {
			heard, silent = now, 0
		} else {
			silent++
		}
	}
	l.conn.discardUnsent()
	l.close(errSilent)
}

func (l *Link) ping() {
	for more := true; more; more = pause(l.ctx, beat) {
		if took, err := l.session.Ping(); err == nil {
			l.roundTrip.Store(int64(took))
		}
	}
}

// flush gives closing streams a moment, and waits until the peer has read what they wrote.
func (l *Link) flush() {
	pause(l.ctx, beat/4)
	timer := time.AfterFunc(flushTimeout+l.RoundTrip(), func() { l.close(errStopped) })
	defer timer.Stop()
	_, _ = l.session.Ping() // it fails only if there is nothing left to wait for
}

func (l *Link) accept() {
	for {
		raw, err := l.session.AcceptStream()
		switch {
		case errors.Is(err, io.EOF):
			l.close(errors.New("the peer closed the connection"))
			return
		case err != nil:
			l.close(err)
			return
		case l.session.NumStreams() > maxStreams:
			_ = raw.Close()
		default:
			go l.serve(accepted(l, raw))
		}
	}
}

func (l *Link) serve(s net.Conn) {
	defer func() {
		if fault := recover(); fault != nil {
			_ = s.Close()
			l.log.Error().Any("panic", fault).Bytes("stack", debug.Stack()).Msg("panic in a peer's stream")
		}
	}()
	_ = s.SetReadDeadline(time.Now().Add(headerTimeout))
	kind, header, err := readOpening(s)
	_ = s.SetReadDeadline(time.Time{})
	entry, _ := l.mesh.handlers.Load(kind)
	handler, known := entry.(Handler)
	switch {
	case err == nil && kind == standingKind:
		l.readStandings(s)
	case err == nil && known:
		handler(l, header, s)
	default:
		l.log.Debug().Str("kind", kind).Err(err).Msg("stream refused")
		_ = s.Close()
	}
}

func readOpening(r io.Reader) (kind string, header []byte, err error) {
	name, err := readFrame(r)
	if err == nil {
		header, err = readFrame(r)
	}
	return string(name), header, err
}
