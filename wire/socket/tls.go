package socket

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"time"
)

// oneRecord is the most that crypto/tls is sure to put in a single record.
const oneRecord = 1000

// tlsLayer runs crypto/tls over a socket that never blocks. That works because
// crypto/tls survives a temporary read error, and because writes, whose errors
// it does not survive, are always accepted below it.
type tlsLayer struct {
	conn    *Conn
	session *tls.Conn
	early   []byte      // read before the handshake began
	drained bool        // session holds no whole record
	corked  atomic.Bool // gather records for one system call
}

// StartTLS shakes hands in blocking mode. From then on the Conn carries the
// plain text. wrap calls tls.Server or tls.Client on its argument.
func (c *Conn) StartTLS(ctx context.Context, wrap func(net.Conn) *tls.Conn) (tls.ConnectionState, error) {
	if c.tls.Load() != nil {
		return tls.ConnectionState{}, errors.New("connection already uses TLS")
	}
	t := &tlsLayer{conn: c, early: c.unread}
	c.unread = nil
	t.session = wrap(records{t})
	if err := t.session.HandshakeContext(ctx); err != nil {
		return tls.ConnectionState{}, err
	}
	c.tls.Store(t)
	return t.session.ConnectionState(), nil
}

func (t *tlsLayer) recv(p []byte) (total int, err error) {
	for total < len(p) && err == nil {
		var n int
		n, err = t.session.Read(p[total:])
		total += n
	}
	if t.drained = errors.Is(err, errDrained); t.drained || total > 0 {
		return total, nil // the session repeats any other error
	}
	return 0, err
}

func (t *tlsLayer) send(p []byte) error {
	if len(p) <= oneRecord {
		_, err := t.session.Write(p)
		return err
	}
	t.corked.Store(true)
	_, err := t.session.Write(p)
	t.corked.Store(false)
	if err != nil {
		return err
	}
	return t.conn.Flush()
}

// records is the net.Conn that crypto/tls sees.
type records struct{ *tlsLayer }

func (r records) Read(p []byte) (int, error) {
	if len(r.early) > 0 {
		return consume(p, &r.early), nil
	}
	if r.conn.tls.Load() == nil {
		return r.conn.await(p, r.conn.recvRaw) // a handshake cannot be resumed
	}
	n, err := r.conn.recvRaw(p)
	if n == 0 && err == nil {
		return 0, errDrained
	}
	return n, err
}

func (r records) Write(p []byte) (int, error) {
	if err := r.conn.sendRaw(p, r.corked.Load()); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (r records) Close() error                   { return r.conn.Close() }
func (r records) LocalAddr() net.Addr            { return r.conn.LocalAddr() }
func (r records) RemoteAddr() net.Addr           { return r.conn.RemoteAddr() }
func (records) SetDeadline(time.Time) error      { return nil }
func (records) SetReadDeadline(time.Time) error  { return nil }
func (records) SetWriteDeadline(time.Time) error { return nil }

var errDrained net.Error = drainedError{}

type drainedError struct{}

func (drainedError) Error() string   { return "no input yet" }
func (drainedError) Timeout() bool   { return false }
func (drainedError) Temporary() bool { return true }
