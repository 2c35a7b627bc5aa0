package auth

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// ErrNoHome is Home's error when this node has to ask the database itself.
var ErrNoHome = errors.New("no home node is reachable")

// Home is the Authenticator of the same project on a home node, as an edge sees it.
// A call lasts as long as the home node allows, which may have a database to wake.
type Home interface {
	// Prove has the home node run Attest.
	Prove(ctx context.Context, l Login) (Attestation, error)
	// Verifier has the home node run Lend.
	Verifier(ctx context.Context, addr netip.Addr, user string) (Verifier, error)
}

// Login is a Claim as it travels.
type Login struct {
	Addr       netip.Addr
	Credential login.Credential
	Database   string
	Settings   []login.Setting
}

// Attestation is a home node's proof.
type Attestation struct {
	Status  map[string]string
	Notices [][]byte
	Left    time.Duration // of the home node's credential_ttl
}

// Verifier is a role's verifier as it travels.
type Verifier struct {
	Text     string
	CanLogIn bool
	Left     time.Duration // of the home node's credential_ttl
}

// Attest judges a login at an edge, as it would one of this node's own.
func (a *Authenticator) Attest(ctx context.Context, claim Claim) (_ Attestation, err error) {
	g := a.Recall(claim)
	if g == nil {
		if g, err = a.Prove(ctx, claim); err != nil {
			return Attestation{}, err
		}
	}
	return Attestation{Status: g.Status, Notices: g.from.notices, Left: a.left(g.from.at)}, nil
}

// Lend reads a role's verifier for an edge.
func (a *Authenticator) Lend(ctx context.Context, user string) (Verifier, error) {
	v, err := a.verifier(ctx, user, nil)
	if err != nil {
		return Verifier{}, err
	}
	return Verifier{Text: v.text, CanLogIn: v.canLogIn, Left: a.left(v.began)}, nil
}

func (a *Authenticator) left(since time.Time) time.Duration {
	return a.Config.Load().CredentialTTL - time.Since(since)
}

// dated returns the time to give to what the home node has just said, so that it is
// trusted no longer here than there.
func (a *Authenticator) dated(left time.Duration) time.Time {
	return time.Now().Add(min(0, left-a.Config.Load().CredentialTTL))
}

func (a *Authenticator) proveAtHome(m *memory, claim Claim, settings []login.Setting) (*proof, error) {
	if a.Home == nil {
		return nil, ErrNoHome
	}
	began := time.Now()
	said, err := a.Home.Prove(a.life, Login{claim.Addr, claim.Credential, claim.Database, settings})
	if Failed(err) && claim.Account != nil {
		claim.Account.Rejected(claim.Credential)
	}
	if err != nil {
		return nil, err
	}
	p := &proof{status: said.Status, notices: said.Notices, at: a.dated(said.Left)}
	if p.account, err = a.Enroll(a.life, claim.Credential, claim.Database); err != nil {
		return nil, err
	}
	p.account.Proved(claim.Credential, began)
	m.proofs.Put(key{p.account, fingerprint(settings)}, p)
	return p, nil
}

// verifierFromHome makes do with a recent copy, so that a warm login costs no round trip.
func (a *Authenticator) verifierFromHome(ctx context.Context, c *login.Client) (*verifier, error) {
	if a.Home == nil {
		return nil, ErrNoHome
	}
	m := a.memory.Load()
	if v := m.verifiers.Get(c.User); v != nil && v.borrowed && a.left(v.began) > 0 {
		return v, nil
	}
	said, err := a.Home.Verifier(ctx, c.Addr.Addr(), c.User)
	if err != nil {
		return nil, err
	}
	v := &verifier{text: said.Text, canLogIn: said.CanLogIn, borrowed: true, began: a.dated(said.Left)}
	m.verifiers.Put(strings.Clone(c.User), v)
	return v, nil
}
