package peer

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	firstRedial = 100 * time.Millisecond
	maxRedial   = time.Second
	// selfRedial is the wait after an address led to this node. It may be a load balancer's.
	selfRedial = 30 * time.Second

	resolveEvery   = 5 * time.Second
	resolveTimeout = 5 * time.Second
	maxAddresses   = 256 // of one name
)

// entry is one item of Settings.Peers. Its fields, and a target's, are the actor's.
type entry struct {
	text      string
	addresses []string
	err       error
	cancel    context.CancelFunc
}

// target is an address that has a dialler.
type target struct {
	address      string
	name, region string // of the last peer that was found there
	err          error
	cancel       context.CancelFunc
}

// list brings the entries in line with the settings.
func (a *peerActor) list(peers []string) {
	for _, text := range peers {
		if a.entries[text] == nil {
			ctx, cancel := context.WithCancel(a.ctx)
			e := &entry{text: text, cancel: cancel}
			a.entries[text] = e
			if _, err := netip.ParseAddrPort(text); err == nil {
				e.addresses = []string{text}
			} else {
				go a.resolve(ctx, e)
			}
		}
	}
	maps.DeleteFunc(a.entries, func(text string, e *entry) bool {
		unlisted := !slices.Contains(peers, text)
		if unlisted {
			e.cancel()
		}
		return unlisted
	})
	dropped := a.retarget()
	for _, l := range a.live {
		if slices.Contains(dropped, l.target) {
			l.dismiss()
			a.publish()
		}
	}
}

// resolved keeps the link to an address that has left the DNS: that is how a
// node looks while it drains, and some servers give only a part of their answer.
func (a *peerActor) resolved(m resolved) {
	e := m.entry
	if m.err == nil {
		e.addresses = m.addresses
		a.retarget()
	} else if e.err == nil {
		a.options.Log.Warn().Str("peer", e.text).Err(m.err).Msg("cannot resolve a peer's name")
	}
	e.err = m.err
}

// retarget starts and stops diallers, and returns the targets of those it stopped.
func (a *peerActor) retarget() (dropped []*target) {
	wanted := map[string]bool{}
	for _, e := range a.entries {
		for _, address := range e.addresses {
			wanted[address] = true
			if a.targets[address] == nil {
				ctx, cancel := context.WithCancel(a.ctx)
				a.targets[address] = &target{address: address, cancel: cancel}
				go a.keepLinked(ctx, a.targets[address])
			}
		}
	}
	for address, t := range a.targets {
		if !wanted[address] {
			t.cancel()
			delete(a.targets, address)
			dropped = append(dropped, t)
		}
	}
	return dropped
}

func (a *peerActor) triedAll() bool {
	for _, e := range a.entries {
		untried := func(address string) bool { return a.targets[address].name == "" && a.targets[address].err == nil }
		if len(e.addresses) == 0 && e.err == nil || slices.ContainsFunc(e.addresses, untried) {
			return false
		}
	}
	return true
}

// dialFailed logs the first failure of a series, and the first refusal in it.
func (a *peerActor) dialFailed(t *target, err error) {
	news := t.err == nil || isRefusal(err) && !isRefusal(t.err)
	if t.err = err; news && !errors.Is(err, errSelf) && !errors.Is(err, errLeaving) {
		a.options.Log.Warn().Str("address", t.address).Err(err).Msg("cannot link to a peer")
	}
}

func (m *Mesh) resolve(ctx context.Context, e *entry) {
	host, port, _ := net.SplitHostPort(e.text) // a bad entry fails as an empty name
	for {
		limited, cancel := context.WithTimeout(ctx, resolveTimeout)
		found, err := m.options.Lookup(limited, host)
		cancel()
		if ctx.Err() != nil {
			return
		}
		answer, wait := resolved{entry: e, err: err}, resolveEvery
		for _, ip := range found[:min(len(found), maxAddresses)] {
			answer.addresses = append(answer.addresses, net.JoinHostPort(ip.Unmap().String(), port))
		}
		m.actor.Send(answer)
		if err != nil {
			wait = maxRedial
		}
		if !pause(ctx, wait) {
			return
		}
	}
}

// keepLinked dials again whenever the link ends, or its peer begins to leave.
func (m *Mesh) keepLinked(ctx context.Context, t *target) {
	for wait := time.Duration(0); pause(ctx, wait); {
		wait = min(max(2*wait, firstRedial), maxRedial)
		l, err := m.dial(ctx, t)
		if err != nil {
			if ctx.Err() == nil {
				m.actor.Send(dialFailed{t, err})
			}
			if errors.Is(err, errSelf) {
				wait = selfRedial
			}
			continue
		}
		select {
		case <-l.leaving.Done():
		case <-ctx.Done():
		}
		if time.Since(l.since) > maxRedial {
			wait = 0
		}
	}
}

// pause waits for about d, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d - rand.N(d/4+1)):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
