package peer

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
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
