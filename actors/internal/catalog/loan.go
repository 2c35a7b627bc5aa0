package catalog

import (
	"context"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog/facts"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

// Once a password has changed, only the servers in the asker's pool are still logged
// in. A fetch whose login is refused is therefore tried on one that is free.

// loan is a fetch that waits for such a server.
type loan struct {
	ticket  upstream.Ticket
	refused fetched
}

func (a *resolver) borrow(refused fetched) {
	a.loan = &loan{refused: refused}
	t := &a.loan.ticket
	t.Account, t.ReplyTo, t.NoQueue, t.Background = a.failure.account, a.self, true, true
	a.Upstream.Acquire(t)
}

func (a *resolver) lent(t *upstream.Ticket) {
	m := a.loan.refused
	if a.loan = nil; t.Err != nil {
		a.fetched(m)
		return
	}
	go func() {
		m.batch, m.err = fetchOn(a.life, t.Server, m.keys)
		a.self.Send(m)
	}()
}

// fetchOn asks about keys on a pooled server, and gives it back.
func fetchOn(life context.Context, s *upstream.Server, keys []facts.Key) (facts.Batch, error) {
	ctx, cancel := context.WithTimeout(life, fetchTimeout)
	defer cancel()
	s.Conn.Detach()
	_, err := s.Query(ctx, "DISCARD ALL") // it has its last client's settings
	if err == nil {
		_, err = s.Query(ctx, "SET client_encoding = "+encodingFor(s.Server))
	}
	var rows [][][]byte
	if err == nil {
		rows, err = s.Query(ctx, preamble+facts.Query(keys, majorVersion(s.Status["server_version"])))
	}
	if err != nil {
		s.Discard(false, nil)
		return facts.Batch{}, err
	}
	s.Reset()
	return facts.Parse(keys, rows)
}
