package peer

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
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
