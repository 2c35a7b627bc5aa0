package admission_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestANewPasswordWorksAtOnceAndRetiresTheOld(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		r := newRole(t, rig.Serve(t, auth+`credential_ttl = "1h"`))
		early := r.client("first")
		r.alter("PASSWORD 'second'")
		r.client("second")
		r.refused("first", "28P01")

		r.Admin(t, "POST", "/v1/projects/"+r.Database+"/reconnect", nil)
		early.Exec(t, "SELECT 1") // on a server that logged in with the new password
		if log := r.Log(); strings.Contains(log, "first") || strings.Contains(log, "second") {
			t.Errorf("a password is in the log:\n%s", log)
		}
	})
}

func TestTrustEndsWithCredentialTTL(t *testing.T) {
	r := newRole(t, rig.Serve(t, `credential_ttl = "200ms"`))
	r.client("first")
	r.alter("PASSWORD 'second'")
	rig.Eventually(t, "the old password to be refused", func() bool {
		c, err := rig.Dial(r.Addr, r.Database, "user="+r.name, "password=first")
		if err == nil {
			c.Close()
		}
		return rig.Code(err) == "28P01"
	})
}

func TestWarmLoginsTouchNoServer(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		s, upstream := watched(t, auth+`credential_ttl = "1h"`)
		s.Client(t)
		before := upstream.Accepted()
		for i := range 5 {
			name := fmt.Sprint("worker ", i)
			if got := s.Client(t, "application_name="+name).Status["application_name"]; got != name {
				t.Errorf("%q is told that its name is %q", name, got)
			}
		}
		if dials := upstream.Accepted() - before; dials != 0 {
			t.Errorf("%d connections for warm logins", dials)
		}
	})
}

func TestSimultaneousLoginsShareAProof(t *testing.T) {
	const clients = 30
	s, upstream := watched(t, "")
	s.Admin(t, "POST", "/v1/projects/"+s.Database+"/pause", nil)
	var logins sync.WaitGroup
	for range clients {
		logins.Go(func() {
			if c, err := rig.Dial(s.Addr, s.Database); err != nil {
				t.Error(err)
			} else {
				c.Close()
			}
		})
	}
	rig.Eventually(t, "every client to arrive", func() bool { return status(t, s).Clients == clients })
	s.Admin(t, "POST", "/v1/projects/"+s.Database+"/resume", nil)
	logins.Wait()
	if dials := upstream.Accepted(); dials > clients/3 { // one, and one for each straggler
		t.Errorf("%d connections for %d logins", dials, clients)
	}
}

func TestAWrongPasswordDisturbsNothing(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		r := newRole(t, rig.Serve(t, auth+"pool_size = 1"))
		backend := r.client("first").Value(t, "SELECT pg_backend_pid()")
		for range 12 { // beyond the breaker's count, and the throttle's were this not loopback
			if got, want := r.refused("wrong", "28P01"), `password authentication failed for user "`+r.name+`"`; got != want {
				t.Fatalf("the error is %q", got)
			}
		}
		if got := r.client("first").Value(t, "SELECT pg_backend_pid()"); got != backend {
			t.Errorf("the pool's server changed from %s to %s", backend, got)
		}
	})
}

func TestOurOwnPoolDoesNotLockARoleOut(t *testing.T) {
	r := newRole(t, rig.Serve(t, "credential_ttl = \"0s\"\nhealth.interval = \"0s\""))
	r.client("first").Exec(t, "BEGIN")
	r.alter("CONNECTION LIMIT 1")
	r.client("first")
	r.refused("wrong", "28P01")
}

func TestSCRAMRefusesWhomPostgreSQLWould(t *testing.T) {
	r := newRole(t, rig.Serve(t, scram+`credential_ttl = "1h"`))
	r.client("first")
	r.alter("VALID UNTIL 'yesterday'")
	r.refused("first", "28P01")
	r.alter("VALID UNTIL 'infinity' NOLOGIN")
	r.refused("first", "28000")
	r.alter("LOGIN")
	r.client("first")
	r.alter("PASSWORD NULL")
	r.refused("first", "28P01")

	for _, name := range []string{"nobody", `x' OR rolname = 'app`, "\xff\\"} {
		_, err := rig.Dial(r.Addr, r.Database, "user="+name, "password=pw")
		wantMessage(t, err, "28P01", `password authentication failed for user "`+name+`"`)
	}
}

func TestSCRAMNeedsOnlyPgShadow(t *testing.T) {
	s := rig.Serve(t, "auth = \"scram\"\nservice_user = \"other\"\nservice_password = \"pw2\"")
	_, err := rig.Dial(s.Addr, s.Database)
	wantMessage(t, err, "08006", "upstream unavailable: service_user cannot read password verifiers")
	s.PG.SQL(t, s.Database, "GRANT SELECT ON pg_shadow TO other")
	s.Client(t).Exec(t, "SELECT 1")
}

func TestAChangedUpstreamIsAskedAgain(t *testing.T) {
	const settings = "cache.enabled = true\ncredential_ttl = \"1h\""
	r := newRole(t, rig.Serve(t, settings, "CREATE TABLE t AS SELECT 'old' AS v"))
	r.client("first")
	c := r.Client(t)
	c.Exec(t, "SELECT v FROM t")

	next := localpg.Private(t, localpg.Options{})
	next.SQL(t, "postgres", "CREATE DATABASE "+r.Database)
	next.SQL(t, r.Database, "CREATE TABLE t AS SELECT 'new' AS v; GRANT SELECT ON t TO app")
	reload(t, r.Stack, next.URL("", r.Database), settings)
	if got := c.Value(t, "SELECT v FROM t"); got != "new" {
		t.Errorf("a connected client read %q", got)
	}
	r.refused("first", "28P01")
}
