package account

import (
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

var (
	first  = login.Credential{User: "app", Password: "first"}
	second = login.Credential{User: "app", Password: "second"}
)

func TestNewPasswordRetiresTheOld(t *testing.T) {
	a := New("app", "shop", first)
	now := time.Now()
	a.Proved(second, now)
	a.Proved(first, now.Add(-time.Second)) // began before the change, finished after it
	if a.Trusts(first) || !a.Trusts(second) || a.Credential().Password != "second" {
		t.Errorf("the account went back to the old password")
	}
}

func TestOnlyItsOwnRejectionEndsTrust(t *testing.T) {
	a := New("app", "shop", first)
	a.Rejected(second)
	if !a.Trusts(first) {
		t.Fatal("a wrong password ended the trust in the right one")
	}
	a.Rejected(first)
	if a.Trusts(first) {
		t.Fatal("a rejected password is still trusted")
	}
	a.Proved(first, time.Now())
	if !a.Trusts(first) {
		t.Fatal("a password that was proved again is not trusted")
	}
}

func TestDigestKeepsFieldsApart(t *testing.T) {
	if Digest(login.Credential{User: "ab", Password: "c"}) == Digest(login.Credential{User: "a", Password: "bc"}) {
		t.Error("two credentials share a digest")
	}
}
