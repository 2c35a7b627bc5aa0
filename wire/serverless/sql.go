package serverless

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/socket"
)

const (
	// anonymousBody is the most that is read from a client before it has logged
	// in. A body within it is checked first, so that a bad one wakes nothing.
	anonymousBody = 64 << 10

	// window bounds the statements that are sent ahead of their replies. A
	// session must be able to see us hang up behind them.
	window = 32 << 10

	// minMessageLimit leaves room for errors and notices under a tiny reply limit.
	minMessageLimit = 1 << 20
)

var syncMessage = []byte{'S', 0, 0, 0, 4}

func (s *Server) serveSQL(w http.ResponseWriter, r *http.Request, t login.Tunnel, settings Settings) error {
	h, err := parseHeaders(r.Header)
	if err != nil {
		return err
	}
	var p *payload
	if r.ContentLength >= 0 && r.ContentLength <= anonymousBody || r.ContentLength > int64(settings.MaxRequest) {
		if p, err = s.readPayload(w, r, settings.MaxRequest); err != nil {
			return err
		}
	}

	t.ServerName = h.host
	ours, theirs := net.Pipe()
	go s.options.Serve(socket.Wrap(theirs), t)
	conn := socket.Wrap(ours)
	defer conn.Close()
	// A session cancels the query of a client that has gone.
	defer context.AfterFunc(r.Context(), func() { _ = conn.Close() })()
	if _, err := login.Over(r.Context(), conn, h.credential, h.startup); err != nil {
		return err
	}
	if p == nil {
		if p, err = s.readPayload(w, r, settings.MaxRequest); err != nil {
			return err
		}
	}

	c := client{conn: conn, in: bufio.NewReader(conn), limit: settings.MaxReply, style: h.style}
	if p.batch {
		err = c.runBatch(h.begin, p.statements)
	} else {
		err = c.run(nil, p.statements)
	}
	if err = cmp.Or(err, c.failure); c.inStep {
		c.leave()
	}
	if err == nil {
		respond(w, http.StatusOK, c.reply.json)
	}
	return err
}

// client is one request's side of its session.
type client struct {
	conn  *socket.Conn
	in    *bufio.Reader
	limit int
	style style
	reply reply

	failure       error // the first ErrorResponse
	inStep        bool  // every reply has been read
	inTransaction bool
}

// runBatch commits only once the whole reply is known to fit, and the caller to
// be still there.
func (c *client) runBatch(begin string, statements []statement) error {
	c.reply.json = append(c.reply.json, `{"results":[`...)
	first, err := (&statementJSON{Query: &begin}).encode()
	if err != nil {
		return err
	}
	// BEGIN shares a Sync with what follows, so nothing runs if it fails.
	for prefix := first.messages; len(statements) > 0; prefix = nil {
		n := 1
		for size := len(statements[0].messages); n < len(statements); n++ {
			if size += len(statements[n].messages); size > window {
				break
			}
		}
		if err := c.run(prefix, statements[:n]); err != nil || c.failure != nil {
			return err
		}
		statements = statements[n:]
	}
	c.reply.json = append(c.reply.json, "]}"...)
	if !c.inTransaction {
		return nil
	}
	return c.command("COMMIT")
}

// run adds the results of statements to the reply. If prefix is not nil, it is
// one more statement, which goes first and has no result.
func (c *client) run(prefix []byte, statements []statement) error {
	skip := prefix != nil
	out := prefix
	for _, s := range statements {
		out = append(out, s.messages...)
	}
	return c.exchange(append(out, syncMessage...), func(kind byte, body []byte) error {
		done := kind == 'C' || kind == 'I'
		if skip {
			skip = !done
			return nil
		}
		if len(statements) == 0 {
			return wire.ProtocolViolation("unexpected message of type %q from the server", kind)
		}
		style := c.style
		if arrays := statements[0].arrays; arrays != nil {
			style.arrays = *arrays
		}
		if done {
			statements = statements[1:]
		}
		if err := c.reply.add(kind, body, style); err != nil || len(c.reply.json) <= c.limit {
			return err
		}
		return c.tooLarge()
	})
}

func (c *client) command(sql string) error {
	return c.exchange(wire.AppendQuery(nil, sql), func(byte, []byte) error { return nil })
}

// exchange sends messages and reads to ReadyForQuery, passing on what makes up
// results. An error that the session survives goes to c.failure.
func (c *client) exchange(messages []byte, result func(kind byte, body []byte) error) error {
	c.inStep = false
	_ = c.conn.Send(messages) // if it fails, the input says why
	for {
		kind, body, err := wire.ReadMessage(c.in, max(c.limit, minMessageLimit))
		if _, oversized := errors.AsType[*wire.Error](err); oversized {
			return c.tooLarge()
		} else if err != nil {
			return cmp.Or(c.failure, err)
		}
		switch kind {
		case 'Z':
			c.inStep, c.inTransaction = true, string(body) != "I"
			return nil
		case 'E':
			var e *wire.Error
			if e, err = wire.ParseError(body); err == nil && c.failure == nil {
				c.failure = e
			}
		case 'G', 'H', 'W':
			err = wire.Errorf(wire.CodeFeatureNotSupported, "COPY to or from the client is not supported over HTTP").
				WithHint("Use a WebSocket or a TCP connection.")
		case 'T', 'D', 'C', 'I':
			err = result(kind, body)
		}
		if err != nil {
			return err
		}
	}
}

func (c *client) tooLarge() error {
	return overLimit("the HTTP reply", c.limit).WithHint("Ask for fewer rows, use a WebSocket, or raise http.max_reply.")
}

// leave rolls back before the caller hears of a failure. Hanging up would do it
// too, but later, and at the cost of the pooled server.
func (c *client) leave() {
	if c.inTransaction && c.command("ROLLBACK") != nil {
		return
	}
	_ = c.conn.Send(wire.AppendTerminate(nil)) // closing follows in any case
}
