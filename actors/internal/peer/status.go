package peer

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
)

const (
	// Down is the State of a peer with no link.
	Down = "down"

	// forgetAfter is how long a lost peer is shown that this node does not dial.
	forgetAfter = 10 * time.Minute
)

// Status describes a peer, or an address at which none has been found.
type Status struct {
	Name, Region, Version string
	Address               string
	State                 string    // up, retiring, draining or down
	Since                 time.Time // of the link or its loss, if known
	RoundTrip             time.Duration
	Projects, Streams     int
	Received, Sent        uint64 // bytes
	Error                 string // why it is down
}

// Peers describes the other nodes, by region and name.
func (m *Mesh) Peers(ctx context.Context) ([]Status, error) {
	if m == nil {
		return nil, nil
	}
	return mailbox.Ask(ctx, m.actor, func(reply chan<- []Status) any { return describe{reply} })
}

func (a *peerActor) describe() []Status {
	var all []Status
	for _, l := range a.Links() {
		s := l.status()
		for _, twin := range a.live {
			if twin.instance == l.instance {
				s.Streams += max(0, int(twin.streams.Load())-2) // less the standings
				s.Received += twin.received.Load()
				s.Sent += twin.sent.Load()
			}
		}
		all = append(all, s)
	}
	add := func(s Status) {
		if !slices.ContainsFunc(all, func(o Status) bool { return o.Name == s.Name && s.Name != "" || o.Address == s.Address && s.Name == "" }) {
			all = append(all, s)
		}
	}
	for _, e := range a.entries {
		for _, s := range a.unreached(e) {
			add(s)
		}
	}
	for _, s := range a.lost {
		if time.Since(s.Since) < forgetAfter {
			add(s)
		}
	}
	slices.SortFunc(all, func(x, y Status) int {
		return cmp.Or(cmp.Compare(x.Region, y.Region), cmp.Compare(x.Name, y.Name), cmp.Compare(x.Address, y.Address))
	})
	return all
}

func (l *Link) status() Status {
	return Status{
		Name: l.name, Region: l.region, Version: l.version, Address: l.address(), Projects: len(l.standing.Load().Projects),
		State: l.phase().String(), Since: l.since, RoundTrip: l.RoundTrip(),
	}
}

// address completes what the peer advertises with where it was met.
func (l *Link) address() string {
	met, _, _ := net.SplitHostPort(l.conn.RemoteAddr().String())
	host, port, err := net.SplitHostPort(l.standing.Load().Advertise)
	if err != nil {
		return met
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = met
	}
	return net.JoinHostPort(host, port)
}

// unreached lists the addresses of e that fail. If a name works in one IP
// version, its addresses of the other that never worked are not missing peers.
func (a *peerActor) unreached(e *entry) (down []Status) {
	if len(e.addresses) == 0 && e.err != nil {
		return []Status{{Address: e.text, State: Down, Error: e.err.Error()}}
	}
	isV6 := func(address string) bool { return strings.HasPrefix(address, "[") }
	works := map[bool]bool{}
	for _, address := range e.addresses {
		if t := a.targets[address]; t.name != "" || errors.Is(t.err, errSelf) {
			works[isV6(address)] = true
		}
	}
	for _, address := range e.addresses {
		t := a.targets[address]
		if t.err != nil && !errors.Is(t.err, errSelf) && (works[isV6(address)] || len(works) == 0) {
			down = append(down, Status{Name: t.name, Region: t.region, Address: address, State: Down, Error: t.err.Error()})
		}
	}
	return down
}

// remember keeps a lost peer in view.
func (a *peerActor) remember(l *Link, cause error) {
	s := l.status()
	s.State, s.Since, s.RoundTrip, s.Error = Down, time.Now(), 0, cause.Error()
	a.lost = append(a.lost[max(0, len(a.lost)-maxLinks):], s)
}
