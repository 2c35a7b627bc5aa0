package notify

import (
	"errors"

	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
)

// readsPerTurn keeps a flood of notifications from starving other sockets.
const readsPerTurn = 4

func (a *relay) read() {
	c := a.connection
	if c == nil {
		return
	}
	err := c.Conn.Flush()
	for reads := 0; err == nil; reads++ {
		if reads == readsPerTurn {
			c.Conn.Later(&a.ready)
			return
		}
		var n int
		if n, err = c.Conn.Recv(a.buffer); n > 0 {
			c.silence = 0
			err = a.consume(append(c.input, a.buffer[:n]...))
		} else if err == nil {
			return
		}
	}
	a.lose(err)
}

// consume handles the whole messages in input, and keeps the rest.
func (a *relay) consume(input []byte) error {
	for rest := input; ; {
		kind, body, after, err := nextMessage(rest)
		if err == nil && kind == 0 {
			a.connection.input = append(input[:0], rest...)
			return nil
		}
		if err == nil {
			err = a.handle(kind, body)
		}
		if err != nil {
			return err
		}
		rest = after
	}
}

func (a *relay) handle(kind byte, body []byte) error {
	switch kind {
	case 'A':
		n, err := parseNotification(body)
		if err == nil {
			a.audience.deliver(n)
		}
		return err
	case 'E':
		failure, err := wire.ParseError(body)
		if err != nil {
			return err
		}
		if failure.IsFatal() || a.round == nil {
			return failure
		}
		a.round.err = failure
	case 'Z':
		return a.finishRound()
	}
	return nil
}

// ticked tests a quiet connection, and gives up on one that does not answer.
func (a *relay) ticked(c *connection) {
	if c != a.connection {
		return
	}
	c.timer = a.ref.After(a.Keepalive, ticked{c})
	if !c.locating && c.generation != a.Upstream.Generation() {
		c.locating = true
		go a.locate(c)
	}
	switch c.silence++; {
	case a.round == nil && c.silence > 1:
		a.send(new(round))
	case c.silence > maxSilence:
		a.lose(errors.New("the listening connection stopped answering"))
	}
}

// locate finds out which server new connections reach. After a pause or a
// reconnect it is still ours, and the listeners need not be disturbed. After a
// failover ours may live on, but nobody will notify there.
func (a *relay) locate(c *connection) {
	m := located{connection: c}
	scout, err := dial(a.life, a.Options, c.account, false)
	if m.err = err; err == nil {
		m.generation, m.identity = scout.generation, scout.identity
		scout.keep()
		_ = scout.Close()
	}
	a.ref.Send(m)
}

func (a *relay) located(m located) {
	c := m.connection
	c.locating = false
	switch {
	case c != a.connection:
	case errors.Is(m.err, upstream.ErrAsleep):
		a.lose(m.err)
	case m.err != nil:
		for _, member := range a.audience.members { // the next attempt may fare better as another user
			c.account = member.account
			break
		}
	case m.identity != c.identity:
		a.lose(errors.New("the primary has moved to another server"))
	default:
		c.generation = m.generation
	}
}
