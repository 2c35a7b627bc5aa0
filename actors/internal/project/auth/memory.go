package auth

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/table"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

const (
	maxRemembered   = 2048
	applicationName = "application_name"
	// maxName is the length to which PostgreSQL cuts names, application_name among them.
	maxName = 63
)

// Greeting is how a proved client is welcomed. Clients that start alike share one, so it is
// immutable.
type Greeting struct {
	Account      *account.Account
	Status       map[string]string
	Introduction login.Introduction
	Startup      []login.Setting

	from *proof
}

// proof is what PostgreSQL said to one login that it accepted.
type proof struct {
	account *account.Account
	status  map[string]string
	notices [][]byte
	at      time.Time
}

type key struct {
	account  *account.Account
	settings string
}

// memory is all that one upstream has told us. Greetings have their own table so that clients
// with ever new application names do not push out the proofs.
type memory struct {
	epoch     uint64
	proofs    *table.Table[key, proof]    // by the settings that PostgreSQL has to see
	greetings *table.Table[key, Greeting] // by all of a client's settings
	verifiers *table.Table[string, verifier]
}

func newMemory(epoch uint64) *memory {
	return &memory{
		epoch:     epoch,
		proofs:    table.New[key, proof](maxRemembered),
		greetings: table.New[key, Greeting](maxRemembered),
		verifiers: table.New[string, verifier](maxRemembered),
	}
}

// Recall returns the greeting for a claim that a recent proof covers, or nil. It does not block.
func (a *Authenticator) Recall(claim Claim) *Greeting {
	if claim.Account == nil || !claim.Account.Trusts(claim.Credential) {
		return nil
	}
	// The trusted credential is the account's newest, so it is no older than any of its proofs.
	m, ttl := a.memory.Load(), a.Config.Load().CredentialTTL
	if g := m.greetings.Get(key{claim.Account, fingerprint(claim.Startup)}); g != nil && time.Since(g.from.at) < ttl {
		return g
	}
	if p := m.proofs.Get(key{claim.Account, fingerprint(toProve(claim.ForUpstream))}); p != nil && time.Since(p.at) < ttl {
		return m.greet(claim, p)
	}
	return nil
}

// greet fits a proof to one client's settings.
func (m *memory) greet(claim Claim, p *proof) *Greeting {
	k := key{p.account, fingerprint(claim.Startup)}
	if g := m.greetings.Get(k); g != nil && g.from == p {
		return g
	}
	g := &Greeting{Account: p.account, Status: p.status, from: p}
	for _, s := range claim.Startup {
		// The originals may be parts of the startup packet.
		g.Startup = append(g.Startup, login.Setting{Name: strings.Clone(s.Name), Value: strings.Clone(s.Value)})
	}
	if name, ok := plainName(g.Startup); ok {
		g.Status = maps.Clone(p.status)
		g.Status[applicationName] = name
	}
	g.Startup, g.Introduction = slices.Clip(g.Startup), login.Introduce(g.Status, p.notices)
	m.greetings.Put(k, g)
	return g
}

// toProve leaves out an application name that PostgreSQL would only echo. Many clients differ
// in nothing else.
func toProve(settings []login.Setting) []login.Setting {
	if _, ok := plainName(settings); !ok {
		return settings
	}
	return slices.DeleteFunc(slices.Clone(settings), func(s login.Setting) bool { return s.Name == applicationName })
}

// plainName returns the application name in force, if PostgreSQL would neither cut nor clean it.
func plainName(settings []login.Setting) (name string, ok bool) {
	for _, s := range slices.Backward(settings) {
		if s.Name == applicationName {
			return s.Value, len(s.Value) <= maxName && !strings.ContainsFunc(s.Value, func(r rune) bool { return r < ' ' || r > '~' })
		}
	}
	return "", false
}

func fingerprint(settings []login.Setting) string {
	text := make([]byte, 0, 256)
	for _, s := range settings {
		text = appendPart(appendPart(text, s.Name), s.Value)
	}
	return string(text)
}

func appendPart(dst []byte, part string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(part))), part...)
}
