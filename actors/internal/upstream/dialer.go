package upstream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// dialer is all that a goroutine needs to connect. It is a snapshot, so it
// shares nothing with the actor.
type dialer struct {
	route
	timeout time.Duration // for each host
	primary bool
	gate    Gate
	atGate  *atomic.Int32
}

// attempt connects to one host. With a nil error the Server may lack all but a
// connection, or be nil, if the attempt does not log in.
type attempt func(ctx context.Context, h login.Host) (*login.Server, error)

// minDialTimeout keeps a short health.timeout from failing a burst of logins,
// each of which costs PostgreSQL a process.
const minDialTimeout = 3 * time.Second

// patience is the time that a login or a reset may take.
func (h *host) patience() time.Duration {
	if limit := h.route.target.ConnectTimeout; limit > 0 {
		return limit
	}
	return max(h.config.Health.Timeout, minDialTimeout)
}

func (h *host) dialer() dialer {
	return dialer{route: h.route, timeout: h.patience(), primary: !h.replica, gate: h.gate(), atGate: &h.atGate}
}

// choosy reports whether there are several hosts, of which only the writable
// one will do.
func (d dialer) choosy() bool { return d.primary && len(d.target.Hosts) > 1 }

func (d dialer) login(c login.Credential, params map[string]string) attempt {
	return func(ctx context.Context, h login.Host) (*login.Server, error) {
		return login.Dial(ctx, d.target, h, c, params)
	}
}

func (d dialer) ping(ctx context.Context, h login.Host) (*login.Server, error) {
	return nil, login.Ping(ctx, d.target, h)
}

// throughGate is connect for a database that may be asleep.
func (d dialer) throughGate(ctx context.Context, wake bool, try attempt) (*login.Server, outcome) {
	switch {
	case d.gate == nil:
		return d.connect(ctx, try)
	case !wake && d.gate.Asleep():
		return nil, outcome{err: ErrAsleep}
	case !wake:
		s, o := d.connect(ctx, try)
		if o.verdict == unreachable {
			o.verdict = void // it may have been stopped behind our back, which a client will mend
		}
		return s, o
	}
	var o outcome
	for _, pass := range []func(context.Context) error{d.gate.Await, d.gate.Lost} {
		d.atGate.Add(1)
		err := pass(ctx)
		d.atGate.Add(-1)
		if err != nil {
			return nil, outcome{verdict: unwoken, err: err}
		}
		var s *login.Server
		if s, o = d.connect(ctx, try); o.verdict != unreachable {
			return s, o
		}
	}
	return nil, o
}

// connect tries the host in use and then the others, until one is writable.
// Failing that it takes one that is at least no standby, since it may be the
// user who is read-only.
func (d dialer) connect(ctx context.Context, try attempt) (*login.Server, outcome) {
	var (
		spare    *login.Server
		fallback outcome
		failures error
	)
	for i := range d.target.Hosts {
		s, o := d.connectTo(ctx, (d.current+i)%len(d.target.Hosts), try)
		switch {
		case o.verdict == unreachable:
			failures = joinCauses(failures, o.err)
		case o.verdict == reached && o.role == readOnly && d.choosy():
			if spare != nil {
				hangUp(s)
				continue
			}
			spare, fallback = s, o
		case o.verdict != reached && spare != nil:
		default:
			hangUp(spare)
			return s, o
		}
	}
	if spare != nil {
		return spare, fallback
	}
	return nil, outcome{verdict: unreachable, err: failures, from: d.route}
}

func (d dialer) connectTo(caller context.Context, index int, try attempt) (*login.Server, outcome) {
	ctx, cancel := context.WithTimeout(caller, d.timeout)
	defer cancel()
	h := d.target.Hosts[index]
	o := outcome{from: d.route, host: index}
	s, err := try(ctx, h)
	if s != nil {
		o.address = addressOf(s.Conn)
		if o.role, err = d.vet(ctx, s); err != nil {
			hangUp(s)
			s = nil
		}
	}
	o.verdict, o.err = judge(err), err
	switch {
	case o.verdict == unreachable && caller.Err() != nil:
		o.verdict = void
	case s != nil && d.address.IsValid() && o.address != d.address:
		o.resolved = resolve(ctx, h)
	}
	return s, o
}

// vet returns a connection's role, and an error if that rules it out.
func (d dialer) vet(ctx context.Context, s *login.Server) (r role, err error) {
	if r = roleOf(s); !d.choosy() || s.Status == nil {
		return r, nil
	}
	if r == unknownRole {
		r, err = askRole(ctx, s)
	}
	if r == standby {
		err = fmt.Errorf("%s: it is a standby", s.Host)
	}
	return r, err
}

// resolve returns the addresses of a host's name, or nil if they cannot be had.
func resolve(ctx context.Context, h login.Host) []netip.Addr {
	if _, err := netip.ParseAddr(h.Name); err == nil || h.IsUnix() || h.Address != "" {
		return nil
	}
	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", h.Name)
	for i, a := range addresses {
		addresses[i] = a.Unmap()
	}
	return addresses
}

// joinCauses is errors.Join on one line, as a client is to see it.
func joinCauses(earlier, later error) error {
	if earlier == nil {
		return later
	}
	return fmt.Errorf("%w; %w", earlier, later)
}

func hangUp(s *login.Server) {
	if s != nil {
		_ = s.Close()
	}
}

// Probe reports whether any host of t accepts logins. It needs no password.
func Probe(ctx context.Context, t *login.Target) error {
	var failures []error
	for _, h := range t.Hosts {
		err := login.Ping(ctx, t, h)
		if err == nil {
			return nil
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}
