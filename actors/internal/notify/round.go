package notify

import (
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/wire"
)

// round is one query on the listening connection. PostgreSQL sends what was
// committed before it ahead of its ReadyForQuery, so even an empty one has a use.
type round struct {
	requests []*request
	changes  map[string]bool // true for LISTEN, false for UNLISTEN
	err      error
}

// plan makes a round of requests, given the channels that are listened to and
// those that nobody needs any more.
func plan(requests []*request, listening map[string]bool, unused []string) *round {
	r := &round{requests: requests, changes: map[string]bool{}}
	for _, channel := range unused {
		r.changes[channel] = false
	}
	for _, q := range requests {
		if q.refusal == nil && len(listening)+len(r.changes)+len(q.channels) > maxChannels && q.lacks(listening) {
			q.refusal = wire.LimitExceeded("channels listened to in one database", maxChannels)
		}
		if q.refusal != nil {
			continue
		}
		for _, channel := range q.channels {
			if listening[channel] {
				delete(r.changes, channel)
			} else {
				r.changes[channel] = true
			}
		}
	}
	return r
}

func (r *round) sql() string {
	var sql strings.Builder
	for channel, listen := range r.changes {
		if !listen {
			sql.WriteString("UN")
		}
		sql.WriteString(`LISTEN "` + strings.ReplaceAll(channel, `"`, `""`) + `";`)
	}
	return sql.String()
}

// lacks reports whether the request needs a channel that is not listened to.
func (r *request) lacks(listening map[string]bool) bool {
	return slices.ContainsFunc(r.channels, func(channel string) bool { return !listening[channel] })
}

// vet returns why a request cannot be sent, if it would spoil the round for others.
func (r *request) vet() error {
	if len(r.channels) > maxChannelsEach {
		return wire.LimitExceeded("channels that one client listens to", maxChannelsEach)
	}
	for _, channel := range r.channels {
		if channel == "" || strings.Contains(channel, "\x00") {
			return wire.Errorf("42602", "invalid channel name %q", channel)
		}
	}
	return nil
}
