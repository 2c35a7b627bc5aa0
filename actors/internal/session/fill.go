package session

import (
	"bytes"
	"slices"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/cachestore"
	"github.com/pgbeamd/pgbeamd/wire"
)

// fill is a miss that this session leads. It copies the result as it passes.
type fill struct {
	*cache.Fill
	result    []byte
	limit     int
	cancelled bool // by its client, which is no reason for those who wait to give up
	described bool // a request for its RowDescription was sent
	sent      bool // all its requests were
}

// sending reports whether the request that is being sent belongs to the fill.
func (f *fill) sending(last bool) bool {
	if f == nil || f.sent {
		return false
	}
	f.sent = last
	return true
}

// describing reports whether the fill still needs its portal described, and
// leaves that to the caller.
func (f *fill) describing() bool {
	if !f.sending(false) || f.described {
		return false
	}
	f.described = true
	return true
}

func (s *session) capture(data []byte) {
	switch f := s.work.fill; {
	case f == nil:
	case len(f.result)+len(data) > f.limit:
		s.abandonFill(false)
	case len(f.result)+len(data) > cap(f.result): // append would leave several times its size behind
		f.result = append(slices.Grow(f.result, min(len(f.result)+len(data), f.limit-len(f.result))), data...)
	default:
		f.result = append(f.result, data...)
	}
}

// readsAhead reports whether a result is read although its client is slow, because
// others wait for it. It gives the fill up if slow clients hold too much already.
func (s *session) readsAhead() bool {
	if s.work.fill != nil && slowClients.Spent(s.slowLimit()) {
		s.abandonFill(true)
	}
	return s.work.fill != nil
}

func (s *session) storeFill() {
	if f := s.work.fill; f != nil {
		f.Store(f.result)
		s.work.fill = nil
	}
}

// failFill ends a fill whose query failed. If the failure would be the same for the
// others, they do not take turns at meeting it.
func (s *session) failFill(err *wire.Error) {
	if f := s.work.fill; f != nil {
		s.abandonFill(f.cancelled || err.Code == wire.CodeRateLimited)
	}
}

// abandonFill lets down the clients that wait for the result. With retry, one of
// them leads instead.
func (s *session) abandonFill(retry bool) {
	if f := s.work.fill; f != nil {
		f.Abandon(retry)
		s.work.fill = nil
	}
}

// keepFollowing decides how much longer to wait for another client's result. The
// client's own timeouts run only once its query does. And the leader may be queued
// for the very server that a session-mode client holds.
func (s *session) keepFollowing() {
	const recheck = 100 * time.Millisecond
	w, c := s.work, s.project.Config.Load()
	var limit time.Duration
	for _, timeout := range []time.Duration{s.profile.Timeout, c.QueryTimeout} {
		if timeout > 0 && (limit == 0 || w.batch.began+timeout < limit) {
			limit = w.batch.began + timeout
		}
	}
	holds, overdue := s.server != nil && !s.server.relayed(), w.head.due != 0
	switch {
	case overdue && (limit != 0 && limit <= w.now || holds && s.server.pooled.Contended()):
		w.head.due = 0
		s.stopWaiting()
	case holds:
		w.head.due = w.now + recheck
	default:
		w.head.due = limit
	}
}

// refresh is the one request of a session that has no client.
type refresh struct {
	request bytes.Reader
	key     cachestore.Key
	policy  cache.Policy
}

// refreshIsMoot reports whether this is a refresh whose query is no longer one to
// cache. It may no longer be one that is safe to repeat either.
func (s *session) refreshIsMoot() bool { return s.refresh != nil && s.work.fill == nil }

// startRefresh runs q again in a session of its own, as the same user and with the
// same settings. That session outlives this one if need be.
func (s *session) startRefresh(q lookup, miss cache.Miss) {
	request := wire.AppendQueryBytes(nil, q.sql)
	if q.statement != nil {
		request = wire.Parse{SQL: q.sql, Types: q.types}.Append(nil)
		request = wire.AppendExecute(wire.Bind{Tail: q.Bind.Tail}.Append(request, 0), nil)
		request = wire.AppendHeader(request, 'S', 0)
	}
	r := &session{identity: s.identity, refresh: &refresh{key: miss.Key, policy: miss.Policy}}
	r.conn, r.parted, r.closed, r.mode, r.profile = nil, nil, nil, config.Transaction, s.profile
	r.refresh.request.Reset(request)
	r.spawn(s.system.Root)
}
