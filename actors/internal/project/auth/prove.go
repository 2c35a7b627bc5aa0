package auth

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// maxProofs bounds the connections that logins open beside the pools.
const maxProofs = 8

var errThrottled = wire.TooManyAuthAttempts()

// Prove logs in upstream with the claim's credential and settings, so that PostgreSQL judges
// both. Equal claims made at the same time share one login.
func (a *Authenticator) Prove(ctx context.Context, claim Claim) (*Greeting, error) {
	settings := toProve(claim.ForUpstream)
	for {
		m := a.memory.Load()
		shared := a.proofs.DoChan(proofName(m, claim, settings), func() (any, error) { return a.prove(m, claim, settings) })
		select {
		case outcome := <-shared:
			if p, _ := outcome.Val.(*proof); p != nil {
				return m.greet(claim, p), nil
			}
			// The proof may have been led by a client at another address.
			if !errors.Is(outcome.Err, errThrottled) || a.Throttle.Blocked(claim.Addr) {
				return nil, outcome.Err
			}
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func proofName(m *memory, claim Claim, settings []login.Setting) string {
	digest := account.Digest(claim.Credential)
	name := binary.AppendUvarint(digest[:], m.epoch)
	return string(appendPart(name, claim.Database)) + fingerprint(settings)
}

func (a *Authenticator) prove(m *memory, claim Claim, settings []login.Setting) (*proof, error) {
	params, err := parameters(claim.Database, settings)
	if err != nil {
		return nil, err
	}
	if p, err := a.proveAtHome(m, claim, settings); !errors.Is(err, ErrNoHome) {
		return p, err
	}
	ctx, cancel := context.WithTimeout(a.life, upstreamTimeout(a.Config.Load()))
	defer cancel()
	if err := a.takeSlot(ctx); err != nil {
		return nil, err
	}
	defer func() { <-a.slots }()
	if a.Throttle.Blocked(claim.Addr) {
		return nil, errThrottled
	}

	began, k := time.Now(), key{claim.Account, fingerprint(settings)}
	server, err := a.Upstream.Connect(ctx, claim.Credential, params, true)
	if err != nil {
		return m.refused(claim, k, began, err)
	}
	if k.account, err = a.Enroll(ctx, claim.Credential, claim.Database); err != nil {
		_ = server.Close()
		return nil, err
	}
	k.account.Proved(claim.Credential, began)
	p := &proof{account: k.account, status: maps.Clone(server.Status), notices: server.Notices, at: time.Now()}
	m.proofs.Put(k, p)
	if len(settings) == 0 {
		a.Upstream.Donate(k.account, server)
	} else {
		_ = server.Close()
	}
	return p, nil
}

// takeSlot waits in a bounded line: a proof outlives a client that leaves.
func (a *Authenticator) takeSlot(ctx context.Context) error {
	defer a.queued.Add(-1)
	if a.queued.Add(1) > int64(a.Config.Load().MaxClients) {
		return wire.TooManyClients()
	}
	select {
	case a.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return wire.Unavailable(fmt.Errorf("earlier logins have not finished: %w", ctx.Err()))
	}
}

// refused learns from a login that failed. One kind still proves the credential: the role's
// or the database's connection limit, which our own pool may have used up.
func (m *memory) refused(claim Claim, k key, began time.Time, err error) (*proof, error) {
	if claim.Account == nil {
		return nil, err
	}
	if Failed(err) {
		claim.Account.Rejected(claim.Credential)
	}
	old := m.proofs.Get(k)
	if old == nil || !login.Authenticated(err) || wire.AsError(err).Code != wire.CodeTooManyConnections {
		return nil, err
	}
	claim.Account.Proved(claim.Credential, began)
	renewed := *old
	renewed.at = time.Now()
	m.proofs.Put(k, &renewed)
	return &renewed, nil
}

// parameters makes a startup packet's parameters. Through options=-c a client can name a
// setting like one of the packet's own fields, which must not take their place.
func parameters(database string, settings []login.Setting) (map[string]string, error) {
	params := map[string]string{"database": database}
	for _, s := range settings {
		switch {
		case s.Name == "", s.Name == "user", s.Name == "database", s.Name == "options", s.Name == "replication",
			strings.HasPrefix(s.Name, "_pq_."):
			return nil, wire.Errorf("42704", `unrecognized configuration parameter "%s"`, s.Name)
		default:
			params[s.Name] = s.Value
		}
	}
	return params, nil
}
