package trust

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
)

func TestLoadNamesTheFaultyFile(t *testing.T) {
	ca, other := localca.New(t), localca.New(t)
	node := ca.Issue(t, "node")
	if _, err := Load(ca.CertFile, node.CertFile, node.KeyFile); err != nil {
		t.Fatal(err)
	}
	for want, files := range map[string][3]string{
		"ca_file: open":        {ca.CertFile + ".absent", node.CertFile, node.KeyFile},
		"holds no certificate": {ca.KeyFile, node.CertFile, node.KeyFile},
		"does not match":       {ca.CertFile, node.CertFile, ca.KeyFile},
		"is not valid under":   {other.CertFile, node.CertFile, node.KeyFile},
	} {
		if _, err := Load(files[0], files[1], files[2]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
