package mesh

import (
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestGigabyteOnOneStreamHoldsUpNoOther(t *testing.T) {
	const rows, rowSize = 10_000, 100_000
	c := startCluster(t, "us", "eu", "home_region = 'us'")
	bulk, small := rig.Connect(t, c.b.Addr, c.database), rig.Connect(t, c.b.Addr, c.database)
	received := func() uint64 { return peersOf(t, c.b.Daemon)[0].Link.BytesReceived }
	rig.Must(t, bulk.Send("Q 'SELECT repeat(chr(120), 100000), generate_series(1, 10000)'"))

	// First the result is not read, which must stop it and nothing else.
	rig.Eventually(t, "the result to begin", func() bool { return received() > 1<<20 })
	for range 50 {
		small.Exec(t, "SELECT 1")
	}
	if n := received(); n > 64<<20 {
		t.Errorf("the edge took %d bytes that nobody reads", n)
	}

	for i := range rows {
		_, err := bulk.Read('D', 1)
		rig.Must(t, err)
		if i%100 == 0 {
			small.Exec(t, "SELECT 1")
		}
	}
	_, err := bulk.Read('Z', 1)
	rig.Must(t, err)
	if n := received(); n < rows*rowSize {
		t.Errorf("only %d bytes came over the link", n)
	}
}
