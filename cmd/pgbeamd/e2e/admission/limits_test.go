package admission_test

import (
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestMaxClients(t *testing.T) {
	s := rig.Serve(t, "max_clients = 2")
	first, second := s.Client(t), s.Client(t)
	_, err := rig.Dial(s.Addr, s.Database)
	wantMessage(t, err, "53300", "too many connections for project")

	first.Close()
	rig.Eventually(t, "a free place", func() bool { return status(t, s).Clients == 1 })
	third := s.Client(t)

	reload(t, s, s.PG.URL("", s.Database), "max_clients = 1")
	second.Exec(t, "SELECT 1")
	third.Exec(t, "SELECT 1")
	if stats := status(t, s).Stats; stats.Logins != 3 || stats.Refused != 1 {
		t.Errorf("%d logins and %d refusals", stats.Logins, stats.Refused)
	}
}

func TestAllowlist(t *testing.T) {
	s := balanced(t, `allowed_cidrs = ["192.0.2.0/24", "2001:db8::/32"]`)
	wantMessage(t, loginFrom(t, s, "198.51.100.7", "pw"), "08004", "connection rejected: IP address not in project allowlist")
	if state := status(t, s).State; state != api.Parked {
		t.Errorf("a rejected client left the project %s", state)
	}
	rig.Must(t, loginFrom(t, s, "192.0.2.7", "pw"))
	rig.Must(t, loginFrom(t, s, "2001:db8::7", "pw"))
}

func TestRepeatedFailuresAreThrottled(t *testing.T) {
	for name, settings := range map[string]string{"forward": "", "scram": scram, "bridge": `pool_mode = "bridge"`} {
		t.Run(name, func(t *testing.T) {
			s := balanced(t, settings)
			var err error
			rig.Eventually(t, "the throttle", func() bool {
				err = loginFrom(t, s, "192.0.2.1", "wrong")
				return rig.Code(err) != "28P01"
			})
			wantMessage(t, err, "08004", "too many authentication attempts")
			rig.Must(t, loginFrom(t, s, "192.0.2.2", "pw"))
		})
	}
}

func TestTheRateLimitSparesTheConnection(t *testing.T) {
	s := rig.Serve(t, "queries_per_second = 0.001\nburst = 3")
	first, second := s.Client(t), s.Client(t)
	first.Exec(t, "SELECT 1")
	second.Exec(t, "SELECT 1")
	first.Exec(t, "SELECT 1")
	second.Fails(t, "SELECT 1", "53400")
	reload(t, s, s.PG.URL("", s.Database), "")
	second.Exec(t, "SELECT 1")
}

func TestAnOpenBreakerRefusesWarmLogins(t *testing.T) {
	s, upstream := watched(t, `credential_ttl = "1h"`)
	s.Client(t)
	upstream.Refuse()
	rig.Eventually(t, "the breaker to open", func() bool {
		_, _ = rig.Dial(s.Addr, s.Database, "user=other", "password=pw2")
		return status(t, s).Breaker.State == "open"
	})
	_, err := rig.Dial(s.Addr, s.Database)
	wantMessage(t, err, "08006", "upstream unavailable (circuit breaker open)")
}
