package upstream

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"syscall"

	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// verdict is what an attempt to connect says about the host.
type verdict uint8

const (
	// void says nothing: the caller gave up, or the database sleeps.
	void verdict = iota
	// reached is a connection that was made.
	reached
	// refused is PostgreSQL turning this one login down. The host is well.
	refused
	// unreachable counts against the breaker.
	unreachable
	// unwoken is a wake that failed.
	unwoken
)

// outcome is the result of an attempt to connect.
type outcome struct {
	verdict verdict
	err     error

	from     route // as it was when the attempt began
	host     int
	address  netip.Addr
	role     role
	resolved []netip.Addr // the addresses that the host's name has now, if looked up
}

// clientError is the error to pass on: PostgreSQL's own, or 08006 with the cause.
func (o outcome) clientError() error {
	switch {
	case o.err == nil, o.verdict == refused, errors.Is(o.err, ErrAsleep):
		return o.err
	default:
		return wire.Unavailable(o.err)
	}
}

// judge tells a host that is down, starting or stopping from one that says no.
func judge(err error) verdict {
	e, spoke := errors.AsType[*wire.Error](err)
	switch {
	case err == nil:
		return reached
	case !spoke, e.Code == wire.CodeConnectionFailure, strings.HasPrefix(e.Code, "57P0"):
		return unreachable
	default:
		return refused
	}
}

// badCredential reports whether err is PostgreSQL refusing who we said we were.
func badCredential(err error) bool {
	e, ok := errors.AsType[*wire.Error](err)
	return ok && strings.HasPrefix(e.Code, "28")
}

// timedOut reports whether err is silence, as opposed to any kind of answer.
func timedOut(err error) bool {
	if _, lookup := errors.AsType[*net.DNSError](err); lookup {
		return false // the resolver's silence is not the host's
	}
	e, ok := errors.AsType[net.Error](err)
	return ok && e.Timeout() || errors.Is(err, context.DeadlineExceeded) ||
		errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH)
}

// role is what a server can do. A later one is a better primary.
type role uint8

const (
	unknownRole role = iota
	standby
	readOnly // not in recovery, but default_transaction_read_only is on
	writable
)

func roleOf(s *login.Server) role {
	switch recovering, reported := s.Status["in_hot_standby"]; {
	case !reported:
		return unknownRole
	case recovering == "on":
		return standby
	case s.Status["default_transaction_read_only"] == "on":
		return readOnly
	default:
		return writable
	}
}

// askRole is roleOf for servers before PostgreSQL 14, which report no role.
func askRole(ctx context.Context, s *login.Server) (role, error) {
	rows, err := s.Query(ctx, "SELECT pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')")
	switch {
	case err != nil || len(rows) != 1 || len(rows[0]) != 2:
		return unknownRole, err
	case string(rows[0][0]) == "t":
		return standby, nil
	case string(rows[0][1]) == "on":
		return readOnly, nil
	default:
		return writable, nil
	}
}

func addressOf(c net.Conn) netip.Addr {
	if addr, ok := c.RemoteAddr().(*net.TCPAddr); ok {
		return addr.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}
