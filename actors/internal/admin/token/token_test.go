package token

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"
)

func keeper(t *testing.T, dir, configured string) *Keeper {
	t.Helper()
	k, err := New(dir, configured)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func TestGeneratedTokenIsKeptPrivately(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	first := keeper(t, dir, "").Token()
	if again := keeper(t, dir, "").Token(); len(first) < 26 || again != first {
		t.Errorf("%q, then %q", first, again)
	}
	if info, err := os.Stat(filepath.Join(dir, generatedFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	if err := keeper(t, dir, "configured").Check(first, netip.Addr{}); err != ErrWrong {
		t.Errorf("the generated token beside a configured one: %v", err)
	}
}

func TestGuessingIsThrottled(t *testing.T) {
	k := keeper(t, t.TempDir(), "right")
	for _, test := range []struct {
		guesser, guess, then string
		want                 error
	}{
		{"192.0.2.1", "wrong", "::ffff:192.0.2.1", ErrThrottled},
		{"192.0.2.1", "wrong", "192.0.2.2", nil},
		{"2001:db8::1", "wrong", "2001:db8::2", ErrThrottled},
		{"127.0.0.1", "wrong", "127.0.0.1", nil},
		{"::1", "wrong", "::1", nil},
		{"192.0.2.3", "", "192.0.2.3", nil},
	} {
		for range 20 {
			if k.Check(test.guess, netip.MustParseAddr(test.guesser)) == nil {
				t.Fatalf("%q was let in", test.guess)
			}
		}
		if err := k.Check("right", netip.MustParseAddr(test.then)); err != test.want {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}
