package limit

import (
	"net/netip"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/table"
)

const (
	freeFailures    = 10
	failureInterval = 5 * time.Second
	maxAddresses    = 16384
)

var failurePace = pace{interval: failureInterval, slack: (freeFailures - 1) * failureInterval}

// Throttle limits failed logins by address. An address may fail ten times at once, and then
// once in five seconds. A success earns nothing back: one known password must not buy guesses
// at another.
type Throttle struct {
	failures *table.Table[netip.Addr, bucket]
}

// NewThrottle returns a throttle that has seen no failure.
func NewThrottle() *Throttle {
	return &Throttle{failures: table.New[netip.Addr, bucket](maxAddresses)}
}

// Blocked reports whether logins from addr are to be refused untried.
func (t *Throttle) Blocked(addr netip.Addr) bool {
	source, counts := sourceOf(addr)
	if !counts {
		return false
	}
	b := t.failures.Get(source)
	return b != nil && b.empty(failurePace, monotonic())
}

// Failed records that a login from addr was refused.
func (t *Throttle) Failed(addr netip.Addr) {
	source, counts := sourceOf(addr)
	if !counts {
		return
	}
	b := t.failures.Get(source)
	if b == nil {
		b = new(bucket)
		t.failures.Put(source, b)
	}
	b.take(failurePace, monotonic())
}

// sourceOf names the machine behind addr. One IPv6 machine has a whole /64 to choose from.
// Loopback is exempt, and so are Unix sockets, which have no address.
func sourceOf(addr netip.Addr) (source netip.Addr, counts bool) {
	addr = addr.Unmap()
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr(), !addr.IsLoopback()
	}
	return addr, addr.IsValid() && !addr.IsLoopback()
}
