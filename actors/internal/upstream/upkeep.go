package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	// partingLimit bounds the wait for a backend to exit.
	partingLimit = 5 * time.Second
	// cancelEvery spaces the cancels of a discarded request. One is not enough:
	// it may arrive before the request does, or another may be queued behind it.
	cancelEvery = 250 * time.Millisecond
	// resetTries bounds the statements of one reset.
	resetTries = 8
)

// parting is how a server is to be closed.
type parting struct {
	abrupt  bool // it may be in the middle of a message, where Terminate cannot go
	running bool
	gone    func()
}

// ping proves that the backend answers. It sends a bare Sync, since a simple
// query would destroy the unnamed statement that a borrower may count on.
func (s *Server) ping(timeout time.Duration) error {
	_ = s.Conn.SetDeadline(time.Now().Add(timeout))
	if _, err := s.Conn.Write([]byte{'S', 0, 0, 0, 4}); err != nil {
		return fmt.Errorf("%s: checking a pooled server: %w", s.Host, err)
	}
	kind, _, err := wire.ReadMessage(s.Conn, 1<<16)
	switch {
	case err != nil:
		return fmt.Errorf("%s: checking a pooled server: %w", s.Host, err)
	case kind != 'Z':
		return fmt.Errorf("%s: a pooled server answered Sync with a message of type %q", s.Host, kind)
	}
	return s.Conn.SetDeadline(time.Time{})
}

// discardAll resets the session. The last borrower may have left a
// statement_timeout so short that it cancels the reset.
func (s *Server) discardAll(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	s.State = nil
	_, err := s.Query(ctx, "DISCARD ALL")
	for try := 1; try < resetTries && hasCode(err, wire.CodeCanceled); try++ {
		if _, err = s.Query(ctx, "SET statement_timeout = 0"); err == nil {
			_, err = s.Query(ctx, "DISCARD ALL")
		}
	}
	return err
}

// part asks the backend to exit, and returns when it has, or has had its time.
func (s *Server) part(ctx context.Context, p parting) {
	ctx, cancel := context.WithTimeout(ctx, partingLimit)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = s.Conn.Close() })()

	s.Conn.Detach()
	_ = s.Conn.SetDeadline(time.Time{})
	if p.running {
		_ = s.Cancel(ctx)
		go s.keepCancelling(ctx)
	}
	if !p.abrupt {
		_, _ = s.Conn.Write(wire.AppendTerminate(nil))
	}
	_ = s.Conn.CloseWrite()
	_, _ = io.Copy(io.Discard, s.Conn)
}

func (s *Server) keepCancelling(ctx context.Context) {
	ticker := time.NewTicker(cancelEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			_ = s.Cancel(ctx)
		}
	}
}

func hasCode(err error, code string) bool {
	e, ok := errors.AsType[*wire.Error](err)
	return ok && e.Code == code
}
