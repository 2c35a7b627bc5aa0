// Package account holds what a project knows about a user who has logged in to a database.
package account

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Account is one proved (user, database) of a project. Pools are keyed by its pointer.
// Its methods are safe from any goroutine.
type Account struct {
	User, Database string
	// Memo belongs to the session package.
	Memo atomic.Value

	proof atomic.Pointer[proof]
}

// proof is the newest credential that PostgreSQL accepted. It is immutable.
type proof struct {
	credential login.Credential
	digest     [sha256.Size]byte
	began      time.Time
	rejected   bool
}

// New returns the account of a user whose credential PostgreSQL has accepted.
func New(user, database string, c login.Credential) *Account {
	a := &Account{User: user, Database: database}
	a.proof.Store(&proof{credential: c, digest: Digest(c)})
	return a
}

// Credential returns the newest proved credential, which is the one to dial with.
func (a *Account) Credential() login.Credential { return a.proof.Load().credential }

// Trusts reports whether c is the newest proved credential and has not been rejected since.
// The time it takes says nothing about that credential, not even its length.
func (a *Account) Trusts(c login.Credential) bool {
	p := a.proof.Load()
	return p.matches(c) && !p.rejected
}

// Proved records that PostgreSQL accepted c in a login begun at the given time, which retires
// any other credential. A slow login with an old password cannot undo a later one with the new.
func (a *Account) Proved(c login.Credential, began time.Time) {
	next := &proof{credential: c, digest: Digest(c), began: began}
	for {
		old := a.proof.Load()
		if began.Before(old.began) || a.proof.CompareAndSwap(old, next) {
			return
		}
	}
}

// Rejected records that PostgreSQL refused c with an error of class 28. If c is the account's
// credential, the next client that offers it has to prove it again. Any other c changes nothing.
func (a *Account) Rejected(c login.Credential) {
	old := a.proof.Load()
	if !old.matches(c) {
		return
	}
	next := *old
	next.rejected = true
	a.proof.CompareAndSwap(old, &next) // losing means that a newer proof came in
}

func (p *proof) matches(c login.Credential) bool {
	digest := Digest(c)
	return subtle.ConstantTimeCompare(p.digest[:], digest[:]) == 1
}

// Digest identifies a credential. It is a plain hash, so keep it as secret as the password.
func Digest(c login.Credential) [sha256.Size]byte {
	text := make([]byte, 0, 256)
	text = appendPart(text, c.User)
	text = appendPart(text, c.Password)
	text = appendPart(text, c.ClientKey)
	text = appendPart(text, c.ServerKey)
	return sha256.Sum256(text)
}

func appendPart[T string | []byte](dst []byte, part T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(part))), part...)
}
