package main

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// hostCheck tries one server of a project.
type hostCheck struct {
	findings
	project *config.Project
	target  *login.Target
	host    login.Host
	replica bool
}

func (f *findings) checkProject(ctx context.Context, p *config.Project) {
	for i, target := range slices.Concat([]*login.Target{p.Upstream}, p.Replicas) {
		checks := make([]hostCheck, len(target.Hosts))
		answered := false
		errs := make([]error, len(checks))
		for j, host := range target.Hosts {
			checks[j] = hostCheck{project: p, target: target, host: host, replica: i > 0}
			errs[j] = checks[j].run(ctx)
			answered = answered || errs[j] == nil
		}
		for j, c := range checks {
			switch {
			case errs[j] == nil:
				*f = append(*f, c.findings...)
			case p.Wake != nil:
				f.add(levelWarning, c.subject(), "may be asleep, and was not woken: %v", errs[j])
			case answered:
				f.add(levelWarning, c.subject(), "%v", errs[j])
			default:
				f.add(levelError, c.subject(), "%v", errs[j])
			}
		}
	}
}

func (c *hostCheck) subject() string {
	if c.replica {
		return "project " + c.project.ID + ", replica"
	}
	return "project " + c.project.ID
}

func (c *hostCheck) report(l level, format string, a ...any) {
	c.add(l, c.subject(), "%s "+format, append([]any{c.host}, a...)...)
}

// run fails if the server cannot be reached.
func (c *hostCheck) run(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	if err := login.Ping(ctx, c.target, c.host); err != nil {
		return err
	}
	c.report(levelOK, "answers (sslmode=%s)", c.target.SSLMode())
	c.checkTrust(ctx)
	if c.project.ServiceUser != "" {
		c.checkServiceUser(ctx)
	}
	return nil
}

// checkTrust asks about a made-up role too, which only a rule for all users matches.
func (c *hostCheck) checkTrust(ctx context.Context) {
	if c.project.Auth != config.AuthForward {
		return
	}
	trusts := func(user string) bool {
		if user == "" {
			return false
		}
		trusted, _ := login.Trusts(ctx, c.target, c.host, user) // a refusal is no trust
		return trusted
	}
	const consequence = "so forwarded logins prove nothing; replace trust with scram-sha-256 in its pg_hba.conf"
	named := []string{c.target.User, c.project.ServiceUser}
	if trusts("pgbeamd_check_" + strings.ToLower(rand.Text())) {
		c.report(levelWarning, "accepts any password, %s", consequence)
	} else if i := slices.IndexFunc(named, trusts); i >= 0 {
		c.report(levelWarning, "accepts any password for %q, %s", named[i], consequence)
	} else if trusts("postgres") {
		c.report(levelNote, "lets the role postgres in unchecked, and so will pgbeamd")
	}
}

func (c *hostCheck) checkServiceUser(ctx context.Context) {
	params := map[string]string{"application_name": "pgbeamd check"}
	if c.target.Database == "" {
		params["database"] = "postgres"
	}
	credential := login.Credential{User: c.project.ServiceUser, Password: c.project.ServicePassword}
	server, err := login.Dial(ctx, c.target, c.host, credential, params)
	if err != nil {
		c.report(levelError, "refuses service_user: %v", err)
		return
	}
	defer server.Close()
	rows, err := server.Query(ctx, `SELECT pg_is_in_recovery(),
		has_column_privilege('pg_authid', 'rolpassword', 'SELECT') OR has_column_privilege('pg_shadow', 'passwd', 'SELECT'),
		current_setting('wal_level') = 'logical', rolreplication OR rolsuper FROM pg_roles WHERE rolname = current_user`)
	if err == nil && (len(rows) != 1 || len(rows[0]) != 4) {
		err = errors.New("its answer has the wrong shape")
	}
	if err != nil {
		c.report(levelWarning, "could not be examined: %s", wire.AsError(err).Message)
		return
	}
	is := func(column int) bool { return string(rows[0][column]) == "t" }
	c.report(levelOK, "accepts service_user (PostgreSQL %s)", server.Status["server_version"])
	c.checkRole(is(0))
	if !c.replica {
		c.checkGrants(is(1), is(2), is(3))
	}
}

func (c *hostCheck) checkRole(standby bool) {
	if c.replica && !standby {
		c.report(levelWarning, "is not a standby")
	} else if !c.replica && standby && len(c.target.Hosts) == 1 {
		c.report(levelWarning, "is a standby, so writes will fail")
	}
}

func (c *hostCheck) checkGrants(readsVerifiers, logical, replicates bool) {
	if c.project.Auth == config.AuthSCRAM && !readsVerifiers {
		c.report(levelError, `hides the verifiers that auth = "scram" needs; grant service_user SELECT on pg_authid or pg_shadow`)
	}
	if c.project.Cache.Invalidate != config.InvalidateStream {
		return
	}
	if !logical {
		c.report(levelError, `needs wal_level = logical for invalidate = "stream"`)
	}
	if !replicates {
		c.report(levelWarning, `has not given service_user the REPLICATION attribute, which invalidate = "stream" needs`)
	}
}
