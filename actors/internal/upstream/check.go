package upstream

import (
	"context"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// check is one health check or breaker probe. Its goroutine owns it until it
// sends checked.
type check struct {
	dialer     dialer
	generation uint64

	credential login.Credential // with no user, it only asks whether logins are accepted
	params     map[string]string
	witness    *account.Account // whose credential it is, unless the service user's

	monitor *login.Server // the connection to use, if any, and then the one to keep
	mayDial bool
	dialled bool
	silent  bool // the monitor did not answer
}

func (c *check) run(ctx context.Context) outcome {
	d := c.dialer
	lookup, cancel := context.WithTimeout(ctx, d.timeout)
	resolved := resolve(lookup, d.target.Hosts[d.current])
	cancel()

	o, final := outcome{from: d.route}, false
	if c.monitor != nil {
		if resolved == nil || slices.Contains(resolved, addressOf(c.monitor.Conn)) {
			o, final = c.query(ctx)
		}
		if o.verdict != reached || !final {
			_ = c.monitor.Conn.Close()
			c.monitor = nil
		}
	}
	if !final && c.mayDial {
		o = c.dial(ctx)
	}
	if o.verdict == reached && o.host == d.current && resolved != nil {
		o.resolved = resolved
	}
	return o
}

// query checks on the monitor. The result is final unless a new connection could
// show otherwise: this one was merely closed, or another host may be writable.
func (c *check) query(ctx context.Context) (o outcome, final bool) {
	ctx, cancel := context.WithTimeout(ctx, c.dialer.timeout)
	defer cancel()
	o = outcome{from: c.dialer.route, host: c.dialer.current, address: addressOf(c.monitor.Conn)}
	_, err := c.monitor.Query(ctx, "SELECT 1")
	if err == nil {
		o.role, err = c.dialer.vet(ctx, c.monitor)
	}
	switch {
	case timedOut(err):
		c.silent = true
		o.verdict, o.err = unreachable, err
		return o, true
	case err != nil:
		return o, false
	}
	o.verdict = reached
	return o, o.role != readOnly || !c.dialer.choosy()
}

func (c *check) dial(ctx context.Context) (o outcome) {
	c.dialled = true
	if c.credential.User == "" {
		_, o = c.dialer.connect(ctx, c.dialer.ping)
		if c.dialer.choosy() && o.verdict == reached {
			o.host = c.dialer.current // with no login, nothing says that it is the writable one
		}
		return o
	}
	c.monitor, o = c.dialer.connect(ctx, c.dialer.login(c.credential, c.params))
	return o
}
