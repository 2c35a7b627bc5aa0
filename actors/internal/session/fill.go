package session

import (
	"bytes"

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
	default:
		f.result = append(f.result, data...)
	}
}

func (s *session) storeFill() {
	if f := s.work.fill; f != nil {
		f.Store(f.result)
		s.work.fill = nil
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
	r.conn, r.closed, r.mode, r.profile = nil, nil, config.Transaction, s.profile
	r.refresh.request.Reset(request)
	r.spawn(s.system.Root)
}
