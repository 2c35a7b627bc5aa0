package certificate

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

func TestSelfSignedIsReplacedOnlyWhenItMustBe(t *testing.T) {
	c := config.Default()
	c.StateDir = filepath.Join(t.TempDir(), "new")
	load := func() *x509.Certificate {
		pair, err := Load(c)
		if err != nil {
			t.Fatal(err)
		}
		return pair.Leaf
	}
	first := load()
	if !first.Equal(load()) {
		t.Error("it was not kept")
	}
	c.Domain = "db.test"
	if err := load().VerifyHostname("shop.db.test"); err != nil {
		t.Error(err)
	}
	path := filepath.Join(c.StateDir, privateFile)
	if err := os.WriteFile(path, []byte("damaged"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(c); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("a damaged file gave %v", err)
	}
}
